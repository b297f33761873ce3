"""The ``pypsa-pricing`` command."""

import sys
import traceback
from collections.abc import Sequence

from pypsa_nonconvex_pricing.cli import commands, streams
from pypsa_nonconvex_pricing.cli.arguments import parse_arguments
from pypsa_nonconvex_pricing.cli.flags import as_flags
from pypsa_nonconvex_pricing.errors import FileError, OptionError, PricingError

# The last two are what a shell reports for SIGINT and SIGPIPE.
FAILED, MISUSED, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    verbose = False
    try:
        args = parse_arguments(sys.argv[1:] if argv is None else argv)
        verbose = args.verbose
        with streams.tidy_streams(quiet=args.quiet, verbose=verbose):
            text = commands.run(args)
        read = streams.write_result(text, for_scripts=args.format != "table")
    except SystemExit as stop:  # --help and --version
        read = streams.write_result("", for_scripts=False)
        return int(stop.code or 0) if read else PIPE_CLOSED
    except KeyboardInterrupt:
        sys.stderr.write("pypsa-pricing: interrupted.\n")
        return INTERRUPTED
    except Exception as error:
        if verbose:
            traceback.print_exc()
        message = " ".join(_explain(error).splitlines())
        sys.stderr.write(f"pypsa-pricing: error: {message}\n")
        return MISUSED if isinstance(error, OptionError) else FAILED
    return 0 if read else PIPE_CLOSED


def _explain(error: Exception) -> str:
    if isinstance(error, FileError | OSError):
        return str(error)
    if isinstance(error, PricingError):
        return as_flags(str(error))
    if isinstance(error, MemoryError):
        return "out of memory. Price fewer snapshots at a time, with --horizon."
    return f"unexpected {type(error).__name__}: {error}. --verbose shows where."
