"""Standard output is for results alone. Notes and progress go to standard error."""

import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path

from tqdm import tqdm

_LIBRARIES = ("pypsa", "linopy", "gurobipy", "distributed")


class _Notes(logging.Handler):
    """Show each message once, clear of any progress bar."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        message = prefix + record.getMessage()
        if message not in self._shown:
            self._shown.add(message)
            tqdm.write(message, file=sys.stderr)


@contextmanager
def tidy_streams(*, quiet: bool, verbose: bool) -> Iterator[None]:
    """Show our own notes. Hide the libraries' logs and banners, unless `verbose`."""
    levels = dict.fromkeys(_LIBRARIES, logging.INFO if verbose else logging.CRITICAL)
    levels["pypsa_nonconvex_pricing"] = logging.WARNING if quiet else logging.INFO
    notes = _Notes()
    with ExitStack() as undo:
        for name, level in levels.items():
            logger = logging.getLogger(name)
            undo.callback(logger.setLevel, logger.level)
            undo.callback(setattr, logger, "propagate", logger.propagate)
            undo.callback(logger.removeHandler, notes)
            logger.setLevel(level)
            logger.propagate = False
            logger.addHandler(notes)
        if not verbose:
            undo.enter_context(warnings.catch_warnings(action="ignore"))

        # Solvers print from C, straight to the descriptor.
        void = undo.enter_context(Path(os.devnull).open("w", encoding="utf-8"))
        sys.stdout.flush()
        original = os.dup(1)
        undo.callback(os.close, original)
        undo.callback(os.dup2, original, 1)
        os.dup2(2 if verbose else void.fileno(), 1)
        undo.enter_context(redirect_stdout(sys.stderr if verbose else void))
        yield


def write_result(text: str, *, for_scripts: bool) -> bool:
    """Write to standard output, and tell whether anyone was still reading."""
    try:
        if isinstance(sys.stdout, io.TextIOWrapper):
            encoding = "utf-8" if for_scripts else None
            sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
        sys.stdout.write(text if text.endswith("\n") or not text else text + "\n")
        sys.stdout.flush()
    except OSError as error:
        # Python flushes once more as it exits, and would complain then.
        with Path(os.devnull).open("wb") as void:
            os.dup2(void.fileno(), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return False
        raise
    return True
