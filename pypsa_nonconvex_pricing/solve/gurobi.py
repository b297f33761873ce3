"""The Gurobi back end."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import gurobipy as gp
import numpy as np

from pypsa_nonconvex_pricing.errors import OptionError, SolverError
from pypsa_nonconvex_pricing.solve.program import Outcome, Program

_NO_OPTIMUM = (gp.GRB.INFEASIBLE, gp.GRB.UNBOUNDED, gp.GRB.INF_OR_UNBD)
_STATUS_NAMES = {
    getattr(gp.GRB.Status, name): name for name in dir(gp.GRB.Status) if name.isupper()
}
_EXACT = {
    "MIPGap": 0.0,
    "MIPGapAbs": 1e-7,
    "IntFeasTol": 1e-8,
    "FeasibilityTol": 1e-8,
    "OptimalityTol": 1e-8,
}


def solve(program: Program, options: Mapping[str, Any]) -> Outcome:
    try:
        with gp.Model(env=_quiet_environment()) as model:
            for name, value in {**_EXACT, **options}.items():
                _set_option(model, name, value)
            return _run(model, program)
    except gp.GurobiError as error:
        raise SolverError(
            f"Gurobi failed: {error}. Check its licence, or use solver_name='highs'."
        ) from error


@cache
def _quiet_environment() -> gp.Env:
    return gp.Env(params={"OutputFlag": 0})


def _set_option(model: gp.Model, name: str, value: Any) -> None:
    try:
        setattr(model.Params, name, value)
    except (AttributeError, TypeError, ValueError, gp.GurobiError) as error:
        raise OptionError(
            f"Gurobi does not accept {name}={value!r}. Correct it in solver_options."
        ) from error


def _run(model: gp.Model, program: Program) -> Outcome:
    box, rows = program.polytope, program.polytope.rows
    kinds: Any = "C" if program.integer is None else np.where(program.integer, "I", "C")
    x = model.addMVar(len(box), box.lower, box.upper, program.cost, kinds)
    # Gurobi's rows have one side each.
    equal = rows.lower == rows.upper
    sides = [
        (equal, "=", rows.lower),
        (~equal & np.isfinite(rows.lower), ">", rows.lower),
        (~equal & np.isfinite(rows.upper), "<", rows.upper),
    ]
    added = [
        (chosen, model.addMConstr(rows.matrix[chosen], x, sense, bound[chosen]))
        for chosen, sense, bound in sides
        if chosen.any()
    ]
    model.optimize()
    if model.Status == gp.GRB.INTERRUPTED:
        raise KeyboardInterrupt
    if model.Status in _NO_OPTIMUM:
        return Outcome("none")
    if model.Status != gp.GRB.OPTIMAL:
        return Outcome("failed", reason=_STATUS_NAMES[model.Status])
    duals = np.zeros(len(rows))
    if not model.IsMIP:
        for chosen, constraints in added:
            duals[chosen] += constraints.Pi
    return Outcome("optimal", np.array(x.X), duals)
