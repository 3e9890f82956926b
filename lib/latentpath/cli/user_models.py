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


def model_from_argument(argument: str, other_names: Collection[str] = ()) -> Model:
    """Find the model that `--model` names.

    Args:
        argument: a built-in model's name, or FILE.py:Class. The file is run.
        other_names: further choices, for an error message to list.

    Returns:
        The model at its default values.
    """
    if argument in MODELS:
        return model_named(argument)
    file, _, name = argument.rpartition(":")
    if argument.lower().endswith(".py"):
        file, name = argument, ""
    elif not file.lower().endswith(".py"):
        raise InputError(
            f"Unknown model {argument!r}; choose from {', '.join([*MODELS, *other_names])}, or "
            "give your own as FILE.py:Class."
        )
    if not (path := Path(file).expanduser()).is_file():
        raise InputError(f"Cannot read the model's file {file}; check the path.")
    module = f"latentpath_model_{zlib.crc32(bytes(path.resolve())):08x}"
    sys.path.insert(0, folder := str(path.resolve().parent))  # for the modules beside it
    try:
        with contextlib.redirect_stdout(sys.stderr):  # standard output may be JSON
            namespace = runpy.run_path(str(path), run_name=module)
            value: Any = namespace.get(name)
            model = value() if _is_model_class(value) else value
    except (Exception, SystemExit) as error:
        where = "" if (line := _failing_line(error, path)) is None else f" at line {line}"
        raise InputError(f"The model in {path} failed{where}: {_explain(error)}") from None
    finally:
        sys.path.remove(folder)
    if isinstance(model, Model):
        return model
    defined = [n for n, v in namespace.items() if _is_model_class(v) and v.__module__ == module]
    problem = f"has no model named {name!r}" if name else "needs the name of a class"
    remedy = (
        f"write {file}:{' or :'.join(defined)}" if defined else "define a subclass of Model in it"
    )
    raise InputError(f"{file} {problem}; {remedy}.")


def _is_model_class(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Model)


def _failing_line(error: BaseException, path: Path) -> int | None:
    if isinstance(error, SyntaxError):
        return error.lineno
    frames = reversed(traceback.extract_tb(error.__traceback__))
    return next((frame.lineno for frame in frames if frame.filename == str(path)), None)


def _explain(error: BaseException) -> str:
    if isinstance(error, LatentpathError):
        return str(error)
    lacks_default = isinstance(error, TypeError) and "required keyword-only" in str(error)
    remedy = "Give every field a default." if lacks_default else "Fix the file."
    return f"{type(error).__name__}: {str(error).rstrip('.')}. {remedy}"
