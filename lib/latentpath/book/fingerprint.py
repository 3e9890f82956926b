"""A hash of what a notebook function computes: its code, and the notebook's names that it uses.

Comments, docstrings, annotations and layout do not count. Library code does not count either; a
record's witness catches changes there.
"""

import ast
import dataclasses
import dis
import hashlib
import inspect
import json
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from latentpath.core.model import bounds
from latentpath.errors import InputError

_IGNORED_FIELDS = {"decorator_list", "annotation", "returns", "type_comment", "ctx", "kind"}


def source_hash(function: Callable[..., Any]) -> str:
    described = _Describer(function.__module__).describe(function)
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()[:16]


def plain(value: Any) -> Any:
    """Settings as JSON holds them."""
    return _Describer(None).describe(value)


class _Describer:
    def __init__(self, notebook: str | None) -> None:
        self._notebook = notebook
        self._entered: set[int] = set()

    def describe(self, value: Any) -> Any:
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            # The last digits of exp(-4.5) may differ between machines.
            return float(f"{value:.10g}") if np.isfinite(value) else str(value)
        if isinstance(value, Mapping):
            return {str(key): self.describe(item) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [self.describe(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(map(self.describe, value), key=str)
        if isinstance(value, pd.DataFrame | pd.Series):
            return self.describe(value.to_dict())
        if isinstance(value, Distribution):
            parts = [value, *getattr(value, "transforms", ())]
            # By name, since the order of a distribution's leaves differs between processes.
            numbers = [
                [np.asarray(leaf, float).round(5) for leaf in jax.tree.leaves(field)]
                for field in [
                    *(getattr(value, name) for name in sorted(value.arg_constraints)),
                    *parts[1:],
                ]
            ]
            base = getattr(value, "base_dist", None)
            return self.describe([[type(part).__name__ for part in parts], numbers, base])
        if inspect.ismodule(value):
            is_own = self._is_own(value.__name__)
            return _structure(ast.parse(inspect.getsource(value))) if is_own else value.__name__
        if inspect.isclass(value) or (callable(value) and hasattr(value, "__qualname__")):
            return self._definition(inspect.unwrap(value))
        if hasattr(value, "identity"):  # another experiment
            return value.identity
        if dataclasses.is_dataclass(value):
            # A field that a later release added must not make every earlier record stale.
            later = {
                f.name: f.default for f in dataclasses.fields(value) if f.metadata.get("later")
            }
            own = {n: v for n, v in vars(value).items() if n not in later or v != later[n]}
            return [self.describe(type(value)), self.describe(own)]
        if hasattr(value, "__array__"):
            return self.describe(np.asarray(value).tolist())
        if type(value).__repr__ is not object.__repr__ and " at 0x" not in repr(value):
            return repr(value)
        raise InputError(
            f"An experiment uses a {type(value).__name__}, which its record cannot describe. "
            "Make that object inside the experiment."
        )

    def _is_own(self, module: str) -> bool:
        """Whether a module is the notebook, or one of a chapter's modules."""
        if self._notebook is None:
            return False
        return module in (self._notebook, "__main__") or module.startswith("latentpath.chapters.")

    def _definition(self, value: Any) -> Any:
        module = getattr(value, "__module__", "") or ""
        if not self._is_own(module) or id(value) in self._entered:
            return value.__name__
        self._entered.add(id(value))
        if inspect.isclass(value):
            return self._class(value)
        source = textwrap.dedent(inspect.getsource(value))
        try:
            code = _structure(ast.parse(source))
        except SyntaxError:  # a lambda comes with the rest of its line, which may be no statement
            code = "".join(source.split())
        cells = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
        scope = {name: cell.cell_contents for name, cell in cells}
        scope |= {
            n: value.__globals__[n] for n in _global_names(value.__code__) & {*value.__globals__}
        }
        defaults = [value.__defaults__, value.__kwdefaults__]
        return [
            code,
            self.describe(dict(sorted(scope.items()))),
            self.describe(defaults),
        ]

    def _class(self, cls: type) -> Any:
        # A kernel keeps no source for a class, so take its members one by one.
        members = {
            name: getattr(member, "fget", None) or getattr(member, "__func__", member)
            for name, member in vars(cls).items()
            if not name.startswith(("__", "_abc_")) or (name in ("__post_init__", "__call__"))
        }
        fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
        declared = {
            field.name: [
                field.default_factory() if callable(field.default_factory) else None,
                field.metadata.get("initial_value"),
                bounds(field.metadata.get("constraint")),
            ]
            for field in fields
        }
        return self.describe([cls.__bases__, members, declared])


def _global_names(code: Any) -> set[str]:
    names = {
        i.argval for i in dis.get_instructions(code) if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    }
    return names.union(*(_global_names(c) for c in code.co_consts if inspect.iscode(c)))


def _structure(node: Any) -> Any:
    """Like `ast.dump`, but the same in every version of Python."""
    if isinstance(node, list):
        return [_structure(item) for item in node if not _is_docstring(item)]
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = {
        name: _structure(value)
        for name, value in ast.iter_fields(node)
        if name not in _IGNORED_FIELDS and value is not None and value != []
    }
    return [type(node).__name__, fields]


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
