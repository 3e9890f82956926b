"""Shows a reader the code that a page imports from its chapter's modules."""

import ast
import inspect
from types import ModuleType

from IPython.display import Markdown, display


def show_source(module: ModuleType, *names: str) -> None:
    """Display the classes, functions and constants of `module` that have these `names`."""
    source = inspect.getsource(module)
    lines = source.splitlines()
    definitions = {}
    for node in ast.parse(source).body:
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            name = node.name
        elif isinstance(node, ast.Assign):
            name = ast.unparse(node.targets[0])
        else:
            continue
        definitions[name] = "\n".join(lines[node.lineno - 1 : node.end_lineno])
    code = "\n\n".join(definitions[name] for name in names)
    display(Markdown(f"```python\n{code}\n```"))
