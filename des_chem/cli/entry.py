"""From arguments to an exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module

from des_chem.cli.messages import explain, say
from des_chem.cli.options import make_parser

_INTERRUPTED, _BROKEN_PIPE = 130, 141  # What shells report for SIGINT and SIGPIPE.


def main(arguments: Sequence[str] | None = None) -> int:
    """Carry out a command and return its exit status. `arguments` defaults to those of the process."""
    try:
        options = make_parser().parse_args(arguments)
    except SystemExit as finished:
        return int(finished.code or 0)
    data = sys.stdout
    if isinstance(data, io.TextIOWrapper):
        data.reconfigure(encoding=data.encoding if data.isatty() else "utf-8", errors="backslashreplace")
    try:
        # What a user's Python prints must not mix with the data.
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            getattr(import_module("des_chem.cli.commands"), options.command)(options, data)
        data.flush()
    except BrokenPipeError:
        _discard_output()
        return _BROKEN_PIPE
    except KeyboardInterrupt as interrupt:
        say(" ".join(["interrupted.", *getattr(interrupt, "__notes__", ())]))
        return _INTERRUPTED
    except (Exception, SystemExit) as error:
        if (line := explain(error, options.model)) is None:
            raise
        say(f"error: {line}")
        try:
            data.flush()
        except OSError:
            _discard_output()
        return 1
    return 0


def _discard_output() -> None:
    """Keep Python from failing again as it flushes stdout at exit."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
