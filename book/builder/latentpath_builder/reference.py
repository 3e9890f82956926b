"""A Sphinx extension that tidies what autodoc makes of models and named tuples."""

import dataclasses
from typing import Any


def setup(app: Any) -> dict[str, bool]:
    app.connect("autodoc-process-signature", _with_defaults)
    app.connect("autodoc-skip-member", _skip_aliases)
    return {"parallel_read_safe": True}


def _with_defaults(
    app: Any, what: str, name: str, cls: Any, options: Any, signature: str | None, returns: Any
) -> tuple[str, Any] | None:
    """A parameter's default sits in a factory, which would print as <factory>."""
    if not (signature and dataclasses.is_dataclass(cls)):
        return None
    for field in dataclasses.fields(cls):
        if callable(field.default_factory):
            shown = f"{field.name}={field.default_factory()!r}"
            signature = signature.replace(f" {field.name}=<factory>", f" {shown}")
    return signature, returns


def _skip_aliases(app: Any, what: str, name: str, member: Any, *_: Any) -> bool | None:
    """A named tuple gives each field a docstring that says only its position."""
    return True if str(member.__doc__).startswith("Alias for field number") else None
