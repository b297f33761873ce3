import io

import pytest

from pypsa_nonconvex_pricing.solve import progress


@pytest.mark.parametrize(
    ("terminal", "show", "shown"),
    [
        (True, None, True),
        (False, None, False),
        (False, True, True),
        (True, False, False),
    ],
)
def test_a_bar_needs_a_terminal_or_a_request(monkeypatch, terminal, show, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with progress.counting("Pricing", 2, show):
        progress.note("reading")
        progress.reach(1)
    assert ("Pricing: 0/2" in stream.getvalue()) == shown
