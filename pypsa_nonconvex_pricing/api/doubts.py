"""Signs that a rebuilt model is not the one that was solved."""

import numpy as np

from pypsa_nonconvex_pricing.errors import NetworkError
from pypsa_nonconvex_pricing.market.labels import LabelledMarket
from pypsa_nonconvex_pricing.options import Options
from pypsa_nonconvex_pricing.rules import parse_rule
from pypsa_nonconvex_pricing.settlement.certificate import Certifier
from pypsa_nonconvex_pricing.solve.search import Unbounded
from pypsa_nonconvex_pricing.solve.solver import Solver

# Shares of the money in play by which a dispatch may miss its optimum unremarked,
# and by which even an interior-point solution of a convex model does not.
_NOTABLE, _IMPOSSIBLE = 1e-6, 2e-5


def doubts(labelled: LabelledMarket, options: Options, solver: Solver) -> list[str]:
    """A rebuilt model that lacks a constraint shows itself in a cheaper dispatch."""
    if labelled.source != "rebuilt":
        return []
    try:
        saving = Certifier(labelled.market, solver).optimum(parse_rule("ip")).objective
    except Unbounded:
        saving = np.inf
    money = np.abs(labelled.market.paid).sum() + labelled.market.price_level
    if saving <= _NOTABLE * money:
        return []
    remedy = labelled.network.remedy
    solved_whole = options.horizon is None
    if saving == np.inf or (
        labelled.is_convex and solved_whole and saving > _IMPOSSIBLE * money
    ):
        raise NetworkError(
            f"The model built from this network has a dispatch that costs {saving:,.6g} "
            f"less than the stored one, so it is not the model that was solved. {remedy}"
        )
    return [
        "The stored dispatch is not the cheapest for its commitment, so even IP prices "
        "leave a local lost opportunity. A MIP gap or a rolling horizon explains that. "
        "If instead the solve had extra_functionality, transmission_losses or "
        "branch_outages, pass them again: without them, these prices are wrong."
    ]
