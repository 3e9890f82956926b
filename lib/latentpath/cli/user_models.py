"""A user's own model on the command line, as FILE.py:Class."""

import contextlib
import runpy
import sys
import traceback
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from latentpath.core.model import Model
from latentpath.errors import InputError, LatentpathError
from latentpath.models.registry import MODELS, model_named


def model_from_argument(argument: str, others: Collection[str] = ()) -> Model:
    """A built-in model by name, or one from a file, which is run. `others` are further names."""
    if argument in MODELS:
        return model_named(argument)
    file, _, name = argument.rpartition(":")
    if argument.lower().endswith(".py"):
        file, name = argument, ""
    elif not file.lower().endswith(".py"):
        raise InputError(
            f"Unknown model {argument!r}; choose from {', '.join([*MODELS, *others])}, or give "
            "your own as FILE.py:Class."
        )
    if not (path := Path(file).expanduser()).is_file():
        raise InputError(f"Cannot read the model's file {file}; check the path.")
    label = f"latentpath_model_{zlib.crc32(bytes(path.resolve())):08x}"
    sys.path.insert(0, folder := str(path.resolve().parent))  # for the modules beside it
    try:
        with contextlib.redirect_stdout(sys.stderr):  # standard output may be JSON
            names = runpy.run_path(str(path), run_name=label)
            found: Any = names.get(name)
            model = found() if _is_model_class(found) else found
    except (Exception, SystemExit) as error:
        raise InputError(f"{_place(error, path)} {_cause(error)}") from None
    finally:
        sys.path.remove(folder)
    if isinstance(model, Model):
        return model
    own = [n for n, v in names.items() if _is_model_class(v) and v.__module__ == label]
    problem = f"has no model named {name!r}" if name else "needs the name of a class"
    remedy = f"write {file}:{' or :'.join(own)}" if own else "define a subclass of Model in it"
    raise InputError(f"{file} {problem}; {remedy}.")


def _is_model_class(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Model)


def _place(error: BaseException, path: Path) -> str:
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
    return f"The model in {path} failed" + f" at line {line}" * (line is not None) + ":"


def _cause(error: BaseException) -> str:
    if isinstance(error, LatentpathError):
        return str(error)
    needs = isinstance(error, TypeError) and "required keyword-only" in str(error)
    remedy = "Give every field a default." if needs else "Mend the file."
    return f"{type(error).__name__}: {str(error).rstrip('.')}. {remedy}"
