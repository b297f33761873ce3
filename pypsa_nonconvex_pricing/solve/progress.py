"""One progress bar for a call. It appears only once the call has taken a while."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm.auto import tqdm

logger = logging.getLogger(__name__)

_QUIET_SECONDS = 3.0
_bar: ContextVar[Any] = ContextVar("bar", default=None)


@contextmanager
def counting(what: str, total: int, show: bool | None) -> Iterator[None]:
    """Open a bar, unless one is open already."""
    if show is False or _bar.get() is not None:
        yield
        return
    layout = "{desc}: {n}/{total} [{elapsed}{postfix}]"
    with tqdm(
        desc=what,
        total=total,
        delay=_QUIET_SECONDS,
        miniters=0,
        mininterval=0.5,
        leave=False,
        bar_format=layout,
    ) as bar:
        token = _bar.set(bar)
        try:
            yield
        finally:
            _bar.reset(token)


def note(text: str) -> None:
    """Say what the current step is doing."""
    logger.debug(text)
    if (bar := _bar.get()) is not None:
        bar.set_postfix_str(text, refresh=False)
        bar.update(0)


def reach(done: int) -> None:
    """Say how many steps are done."""
    if (bar := _bar.get()) is not None:
        bar.update(done - bar.n)
