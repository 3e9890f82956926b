"""The `latentpath` command.

- `commands`: each command's flags and help. `options`: the flags that several share.
- `fit_files`, `risk_file`, `compare_files`: the work of `fit`, `risk` and `compare`.
- `user_models`: loads a model from FILE.py:Class.

A command imports what it needs only when it runs, so that `--help` does not import JAX.
"""

import atexit
import gc
import io
import os
import sys

from latentpath.cli.commands import USER_ERROR, app, print_error
from latentpath.errors import LatentpathError

_GC_THRESHOLD = 50_000  # new objects between collections


def main(arguments: list[str] | None = None) -> int:
    """Run the command line.

    Args:
        arguments: by default those of this process.

    Returns:
        The exit status. A user's mistake gives 2, and one line on standard error.
    """
    if arguments is None:  # so the process is ours to tune
        arguments = sys.argv[1:]
        # Collecting garbage during the imports, and at exit, would take a tenth of a short run.
        gc.set_threshold(_GC_THRESHOLD)
        atexit.register(gc.freeze)
        os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # only a profiler reads them
        # This process and each that it starts would otherwise claim 75% of a GPU's memory.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the console's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return app(arguments or ["--help"], prog_name="latentpath", standalone_mode=False) or 0
    except LatentpathError as error:
        print_error(str(error))
    except Exception as error:
        # Typer's usage errors, whose class differs between its releases.
        if not hasattr(error, "format_message"):
            raise
        print_error(f"{error.format_message()} See latentpath --help.")
    return USER_ERROR
