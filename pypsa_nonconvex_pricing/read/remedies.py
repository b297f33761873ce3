"""What to tell a user whose network does not give the model that was solved."""

import pypsa

from pypsa_nonconvex_pricing.market.kinds import kind_of
from pypsa_nonconvex_pricing.market.model import Model


def remedies(n: pypsa.Network, model: Model) -> str:
    has_losses = any(kind_of(name) == "losses" for name in model.variables)
    loss = n.c.lines.dynamic.get("loss")
    if not has_losses and loss is not None and loss.to_numpy().any():
        return (
            "Its lines have losses: pass transmission_losses as you did to the solve."
        )
    risk = (
        " (and call n.set_risk_preference again, if you did)" if n.has_scenarios else ""
    )
    return (
        "If the network was edited, solve it again. If it was solved in windows (a "
        "rolling horizon), pass horizon=, best the solve's less its overlap. Otherwise "
        "pass the extra_functionality, transmission_losses, branch_outages or "
        f"snapshots that the solve had{risk}."
    )
