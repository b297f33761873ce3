"""The ``pypsa-pricing`` command."""

import signal
import sys
from collections.abc import Sequence

from pypsa_nonconvex_pricing.cli.interrupt import interruptibly, leave


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status. Ctrl-C ends the whole process."""

    def command() -> int:
        # Imported here, where Ctrl-C is already heard.
        from pypsa_nonconvex_pricing.cli.outcome import status_of

        return status_of(sys.argv[1:] if argv is None else argv)

    status = interruptibly(command)
    if argv is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        # Python takes a while to shut down, and would show a traceback from there.
        signal.signal(signal.SIGINT, lambda *_: leave(2))
    return status
