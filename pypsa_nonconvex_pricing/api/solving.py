"""Solve a network, and say so when that fails."""

from typing import Any

import pypsa

from pypsa_nonconvex_pricing.errors import NetworkError


def optimize(n: pypsa.Network, **kwargs: Any) -> None:
    """Call `n.optimize`, which reports a failure only in its return value."""
    try:
        status, condition = n.optimize(**kwargs)
    except ValueError as error:  # PyPSA's own refusals
        raise NetworkError(f"PyPSA cannot solve the network: {error}") from error
    if status != "ok":
        raise NetworkError(
            f"The solve ended as {str(condition)!r}, so there is no allocation to price. "
            "Check that the loads can be met and that no limit stops the solver early."
        )
