"""One progress bar for a call. It appears only once the call has taken a while."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, Thread
from typing import Any

from tqdm.auto import tqdm

logger = logging.getLogger(__name__)

_QUIET_SECONDS = 3.0
_bar: ContextVar[Any] = ContextVar("bar", default=None)


@contextmanager
def counting(what: str, total: int | None, show: bool | None) -> Iterator[None]:
    """Open a bar, unless one is open already. With no total, it shows the time alone."""
    if show is False or _bar.get() is not None:
        yield
        return
    layout = "{desc}: " + ("{n}/{total} [{elapsed}{postfix}]" if total else "{elapsed}")
    with tqdm(
        desc=what,
        total=total,
        delay=_QUIET_SECONDS,
        miniters=0,
        mininterval=0.5,
        leave=False,
        disable=False if show else None,  # None: unless on a terminal
        bar_format=layout,
    ) as bar:
        token, done = _bar.set(bar), Event()
        clock = Thread(target=_tick, args=(bar, done), daemon=True)
        clock.start()
        try:
            yield
        finally:
            _bar.reset(token)
            done.set()
            clock.join()


def _tick(bar: Any, done: Event) -> None:
    """Keep the time running through a solve, which reports no steps."""
    while not done.wait(1):
        bar.update(0)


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
