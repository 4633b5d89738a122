"""Running the command line within a benchmark's own process."""

import contextlib
import io

from olfdata.cli.main import main
from olfdata.core.startup import tune_memory


def olfdata(*arguments):
    """Run a command and return what it prints. If it fails, raise its message."""
    tune_memory()  # as the program does
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(err.getvalue()) from None
    return out.getvalue()
