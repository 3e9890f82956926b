"""A Sphinx extension that tidies what autodoc makes of models and named tuples."""

import dataclasses
from typing import Any


def setup(app: Any) -> dict[str, bool]:
    """Register the extension with the Sphinx application `app`."""
    app.connect("autodoc-process-signature", _with_defaults)
    app.connect("autodoc-process-docstring", _index_short_name)
    app.connect("autodoc-skip-member", _skip_aliases)
    return {"parallel_read_safe": True}


def _with_defaults(
    app: Any, what: str, name: str, cls: Any, options: Any, signature: str | None, returns: Any
) -> tuple[str, Any] | None:
    """Show the default of each of a model's parameters, which would print as <factory>."""
    if not (signature and dataclasses.is_dataclass(cls)):
        return None
    for field in dataclasses.fields(cls):
        if callable(field.default_factory):
            shown = f"{field.name}={field.default_factory()!r}"
            signature = signature.replace(f" {field.name}=<factory>", f" {shown}")
    return signature, returns


def _index_short_name(
    app: Any, what: str, name: str, member: Any, options: Any, lines: list[str]
) -> None:
    """Let a search find `lp.fit`, which is how every example writes `latentpath.fit`."""
    if what in ("function", "class") and name.startswith("latentpath."):
        lines[:0] = [f".. index:: ! lp.{name.removeprefix('latentpath.')}", ""]


def _skip_aliases(app: Any, what: str, name: str, member: Any, *_: Any) -> bool | None:
    """Skip the fields of named tuples, whose generated docstrings say only their position."""
    return True if str(member.__doc__).startswith("Alias for field number") else None
