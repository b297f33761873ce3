"""The networks that stand behind the table in docs/features.md, by name."""

from functools import partial

from tests.features import custom as cu
from tests.features import operation as op
from tests.features import planning as pl
from tests.features.solved import Case


def case(*features, rules=Case.rules, settle_by=None, **solve_with) -> Case:
    price_with = {"settle_by": settle_by} if settle_by else {}
    return Case(partial(op.town, *features), solve_with, price_with, rules)


CASES = {
    "operation": case(
        op.weightings,
        op.storage,
        op.duties,
        op.maintenance,
        op.ramps,
        extra_functionality=cu.reserve,
    ),
    "sectors": case(op.sectors, op.delays, op.buyers, op.owners, settle_by="owner"),
    "grid": case(
        op.ring,
        op.transformers,
        op.lossy_transformer,
        op.free_starts,
        transmission_losses=True,
        meshed_thresholds=[4],
    ),
    "security": case(
        op.ring,
        pl.line_expansion,
        op.ramps,
        branch_outages="all",
        model_kwargs={
            "transmission_losses": {"mode": "tangents", "segments": 2},
            "linearized_unit_commitment": True,
        },
    ),
    "investment": case(
        op.ring, pl.line_expansion, pl.extendables, pl.modules, pl.other_caps
    ),
    "periods": case(pl.periods, op.weightings),
    "scenarios": case(op.weightings, pl.wind, pl.emission_cap, pl.scenarios),
    "risk": case(pl.wind, pl.scenarios, pl.risk_aversion, rules=("ip", "elmp", "ch")),
    "curves": case(cu.cost_curves, cu.other_curves, pl.emission_cap),
    "custom": case(
        cu.quadratic_costs, extra_functionality=cu.own_variables, solver_name="gurobi"
    ),
}
