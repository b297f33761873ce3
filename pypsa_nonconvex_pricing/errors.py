"""Our refusals. Each message names the cause and the remedy."""

from collections.abc import Iterable


class PricingError(Exception):
    """The network could not be priced. It has been left as it was."""


class OptionError(PricingError, ValueError):
    """An argument is not one that we can use."""


class NetworkError(PricingError):
    """The network is unsolved, or is not the one that was solved."""


class UnsupportedError(PricingError):
    """The model holds a feature that has no sound price under this call."""


class SolverError(PricingError):
    """The solver stopped early, failed, or gave an answer that fails our check."""


class FileError(PricingError):
    """A file cannot be read or written."""


def name_some(names: Iterable[object], most: int = 5) -> str:
    """List the first few names for a message, and count the rest."""
    listed = [repr(str(name)) for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
