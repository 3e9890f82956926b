"""The public interface as plain data. Run this under a release, to write that release's folder.

PYTHONPATH=RELEASE/lib python tests/released/interface.py tests/released/COMMIT
"""

import dataclasses
import importlib
import inspect
import json
import sys
from pathlib import Path

import typer

# What the API reference lists.
PACKAGES = ["", *(f".{n}" for n in ["models", "filters", "rqi", "if2", "sgld", "ums", "gengibbs"])]
PACKAGES += [".datasets", ".book", ".book.measuring", ".book.style"]
SINGLES = ["errors.heard_warnings", "parallel.parallel_map", "models.priors.persistence_prior"]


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
    ]
    return str(inspect.Signature(bare))[1:-1].replace("Ellipsis", "")


def members(cls):
    """Its public attributes, less those that it only inherits from another library."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("latentpath")]
    names = {name for base in own for name in vars(base)}
    names |= {f.name for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return sorted(name for name in names if not name.startswith("_"))


def describe(name):
    """By name, the arguments of each callable, and None for anything else."""
    value = find(name)
    found = {name: arguments(value) if callable(value) else None}
    for member in members(value) if inspect.isclass(value) else []:
        part = getattr(value, member, None)
        found[f"{name}.{member}"] = arguments(part) if callable(part) else None
    return found


def public_names():
    for package in PACKAGES:
        module = importlib.import_module(f"latentpath{package}")
        own = [
            name
            for name, value in vars(module).items()
            if name[0] != "_"
            and (name.isupper() or getattr(value, "__module__", "") == module.__name__)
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
    names = {key: value for name in public_names() for key, value in describe(name).items()}
    text = json.dumps({"names": names, "flags": flags()}, indent=1)
    Path(sys.argv[1], "interface.json").write_text(text + "\n", encoding="utf-8")
