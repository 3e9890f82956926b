"""The names that the user docs show, as plain data. Run it under a release, to write its folder.

PYTHONPATH=RELEASE/lib python tests/released/interface.py tests/released/COMMIT
"""

import dataclasses
import functools
import importlib
import inspect
import json
import re
import sys
from pathlib import Path

import typer

# What the API reference lists.
PACKAGES = ["", *(f".{n}" for n in ["models", "filters", "rqi", "if2", "sgld", "ums", "gengibbs"])]
PACKAGES += [".datasets", ".book", ".book.measuring"]
SINGLES = ["errors.heard_warnings", "parallel.parallel_map", "models.priors.persistence_prior"]
SINGLES += ["book.style.pairs_plot"]


def find(name):
    module, _, last = name.partition(":")
    found = importlib.import_module(module)
    for part in last.split("."):
        found = getattr(found, part)
    return found


def arguments(function):
    """Such as "model, y, *, seed=", with "=" on those that may be left out."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # an exception's
        return "*args"
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in signature.parameters.values()
        if not p.name.startswith("_")
    ]
    return str(inspect.Signature(bare))[1:-1].replace("Ellipsis", "")


def members(cls):
    """Its public attributes, less those that it only inherits from another library."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("latentpath")]
    names = {name for base in own for name in vars(base)}
    names |= {f.name for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return sorted(name for name in names if not name.startswith("_"))


@functools.cache
def words_in_the_manual():
    """Each name that the manual or the README sets as code."""
    root = Path(find("latentpath:__file__")).parents[2]
    pages = [root / "README.md", *root.glob("book/**/*.md")]
    code = (re.findall(r"```.*?```|`[^`]+`", page.read_text("utf-8"), re.DOTALL) for page in pages)
    return {word for spans in code for span in spans for word in re.findall(r"\w+", span)}


def is_shown(cls, member):
    """The API reference shows what has a docstring, or is named in that of its class."""
    part = inspect.getattr_static(cls, member, None)
    is_code = callable(part) or isinstance(part, property | functools.cached_property)
    of_class = " ".join(vars(base).get("__doc__") or "" for base in cls.__mro__[:-1])
    named = re.search(rf"\b{member}\b", of_class) or member in words_in_the_manual()
    return bool(named or (is_code and part.__doc__))


def describe(name, shown_only=False):
    """By name, the arguments of each callable, and None for anything else."""
    value = find(name)
    found = {name: arguments(value) if callable(value) else None}
    for member in members(value) if inspect.isclass(value) else []:
        if shown_only and not is_shown(value, member):
            continue
        part = getattr(value, member, None)
        found[f"{name}.{member}"] = arguments(part) if callable(part) else None
    return found


def public_names():
    for package in PACKAGES:
        module = importlib.import_module(f"latentpath{package}")
        own = [
            name
            for name, value in vars(module).items()
            if name[0] != "_" and inspect.getmodule(value) is module and value.__doc__
        ]
        yield from (f"{module.__name__}:{name}" for name in getattr(module, "__all__", own))
    yield from ("latentpath.{}:{}".format(*name.rsplit(".", 1)) for name in SINGLES)


def flags(command=None, path="latentpath"):
    command = command or typer.main.get_command(find("latentpath.cli:app"))
    found = {path: sorted(option for p in command.params for option in p.opts)}
    for name, below in getattr(command, "commands", {}).items():
        found |= flags(below, f"{path} {name}")
    return found


if __name__ == "__main__":
    names = {key: value for name in public_names() for key, value in describe(name, True).items()}
    text = json.dumps({"names": names, "flags": flags()}, indent=1)
    Path(sys.argv[1], "interface.json").write_text(text + "\n", encoding="utf-8")
