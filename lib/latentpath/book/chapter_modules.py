"""The modules in a chapter's subfolders: which of them some code imports, and sending them to Dask.

A file is named by its path below `notebooks`, such as "sgld/experiments/minutes.py".
"""

import ast
import functools
import importlib.util
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from latentpath.book.session import ROOT_VARIABLE, book_roots
from latentpath.runtime.archive import write_atomically
from latentpath.runtime.cluster import Cluster, pickled

PACKAGE = "latentpath.chapters"
_installing = threading.Lock()


def search_path() -> list[Path]:
    """Return the `notebooks` folders in which chapters are looked for, in order."""
    return [root / "notebooks" for root in book_roots()]


def is_chapter_module(name: str) -> bool:
    """Whether the module of this dotted name belongs to a chapter."""
    return name.startswith(f"{PACKAGE}.")


def imported_sources(code: str, folders: Sequence[Path], package: str = "") -> dict[str, str]:
    """Return the chapter modules that some code imports, directly or through one another.

    Nothing is run, so the answer does not depend on what this process has imported so far.

    Args:
        code: Python source.
        folders: where to look for the modules; see `search_path`.
        package: the package of `code`, if it may have relative imports.

    Returns:
        The source of each module, by its path below `notebooks`. Direct imports come first.
    """
    sources: dict[str, str] = {}
    pending = _names_used(code, package)
    while pending:
        for name, file in _files_of(pending.pop(0), folders).items():
            if name not in sources:
                sources[name] = file.read_text(encoding="utf-8")
                pending += _names_used(sources[name], ".".join([PACKAGE, *Path(name).parts[:-1]]))
    return sources


def _names_used(code: str, package: str) -> list[str]:
    """Return the dotted names within chapters that `code` imports or writes out in full."""
    try:
        tree = ast.parse(code)
    except SyntaxError:  # running the code will report it
        return []
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names |= {f"{module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Attribute):
            names.add(ast.unparse(node))
    ours = sorted(filter(is_chapter_module, names))
    # The expression a.b.c contains a.b, which alone would stand for a whole package.
    return [name for name in ours if not any(other.startswith(f"{name}.") for other in ours)]


def _files_of(name: str, folders: Sequence[Path]) -> dict[str, Path]:
    """Return the file that defines a dotted name, or every file of the package that it names."""
    parts = name.removeprefix(f"{PACKAGE}.").split(".")
    while parts:
        for folder in folders:
            path = folder.joinpath(*parts)
            files = sorted(path.rglob("*.py")) or [path.with_suffix(".py")]
            if files[0].is_file():
                return {file.relative_to(folder).as_posix(): file for file in files}
        parts.pop()  # the last part named something inside a module
    return {}


def run_on_cluster(cluster: Cluster, function: Callable[..., Any], *arguments: Any) -> Any:
    """Return `cluster.run(function, *arguments)`, with this machine's chapter modules.

    A worker lacks a reader's own chapters, and its copy of ours may predate an edit.
    """
    if cluster.workers is None:
        return function(*arguments)
    sources = {
        file.relative_to(folder).as_posix(): file.read_bytes()
        for folder in reversed(search_path())
        for file in sorted(folder.glob("*/*/**/*.py"))
    }
    return cluster.run(_run_on_worker, tuple(sources.items()), pickled((function, arguments)))


def _run_on_worker(sources: tuple[tuple[str, bytes], ...], task: bytes) -> Any:
    with _installing:
        _install(sources)
        function, arguments = pickle.loads(task)  # from the client, as is all that Dask runs
    return function(*arguments)


@functools.lru_cache(maxsize=1)
def _install(sources: tuple[tuple[str, bytes], ...]) -> tempfile.TemporaryDirectory[str]:
    """Make these the chapter modules of this process. The cache keeps their folder in existence."""
    root = tempfile.TemporaryDirectory()
    write_atomically({Path(root.name, "notebooks", name): source for name, source in sources})
    os.environ[ROOT_VARIABLE] = root.name
    for name in list(sys.modules):
        if name == PACKAGE or is_chapter_module(name):
            del sys.modules[name]
    return root
