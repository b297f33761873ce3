"""Convex quadratic programs, solved to rounding error.

Ours have redundant equations and no interior. PIQP is quick on them but can stall, and
Clarabel stalls on others.
"""

from functools import partial
from typing import Any

import clarabel
import numpy as np
import piqp
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pypsa_nonconvex_pricing.market.arrays import Floats, Mask, Rows, sum_by
from pypsa_nonconvex_pricing.market.polytope import Polytope
from pypsa_nonconvex_pricing.market.presolve import presolve

_TOLERANCE = 1e-10
_ACCEPTABLE = 1e-8
_PROVEN = 1e-6
_MOST_ITERATIONS = 80
_DAMPING = 1e-9
_MOST_POLISHES = 4
_REFINEMENTS = 8
#: With a longer row, as a capacity has over a year, free pivoting fills the factors in.
PIVOTED_UP_TO = 500
_ALONG_DIAGONAL: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 1e-12,
    "options": {"SymmetricMode": True},
}


def least(hessian: sp.csc_array, slope: Floats, polytope: Polytope) -> Floats | None:
    """The `x` with the least `x @ hessian @ x / 2 + slope @ x`. None if that fails."""
    reduced, point = presolve(polytope), np.zeros(len(polytope))
    kept = reduced.columns
    # PIQP misreads a matrix whose indices are not in order, and says nothing.
    hessian, slope = hessian[kept][:, kept].sorted_indices(), slope[kept]
    if not slope.any():
        return point
    box = reduced.polytope
    bounds = Rows(sp.eye_array(len(box), format="csr"), box.lower, box.upper)
    limits = Rows.stack([box.rows, bounds])
    limits = limits.take(np.isfinite(limits.lower) | np.isfinite(limits.upper))
    for solve in (partial(_by_piqp, 1e-9), _by_clarabel, partial(_by_piqp, 1e-4)):
        found = solve(hessian, slope, limits)
        if found is not None and _is_optimal(hessian, slope, limits, *found):
            point[kept] = _polished(hessian, slope, limits, *found)
            return point
    return None


def free_columns(equations: sp.csr_array) -> Mask:
    """The columns that `equations @ x = 0` does not hold at zero."""
    zero, wide = np.zeros(equations.shape[0]), np.full(equations.shape[1], np.inf)
    reduced = presolve(Polytope(-wide, wide, Rows(equations, zero, zero)))
    rest = reduced.polytope
    # What is left of a random point once it is projected onto the solutions.
    point = np.random.default_rng(0).uniform(1, 2, len(rest))
    if len(rest.rows):
        identity = sp.eye_array(len(rest), format="csc")
        point = _on_plane(
            identity, -point, rest.rows.matrix, zero[: len(rest.rows)], point
        )
    free = np.zeros(len(wide), dtype=bool)
    free[reduced.columns] = np.abs(point) > 1e-11
    return free


def _by_piqp(
    damping: float, hessian: sp.csc_array, slope: Floats, limits: Rows
) -> tuple[Floats, Floats] | None:
    """The point, and the limits' duals: positive where the upper one presses."""
    solver, is_equal = piqp.SparseSolver(), limits.lower == limits.upper
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = _TOLERANCE
    settings.eps_rel = settings.eps_duality_gap_rel = 1e-11
    settings.delta_init, settings.rho_init = damping, min(damping, 1e-6)
    settings.reg_lower_limit, settings.max_iter = 1e-12, _MOST_ITERATIONS
    equal, sided = limits.take(is_equal), limits.take(~is_equal)
    solver.setup(
        *(sp.csc_matrix(hessian), slope, sp.csc_matrix(equal.matrix), equal.lower),
        *(sp.csc_matrix(sided.matrix), sided.lower, sided.upper),
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    duals = np.zeros(len(limits))
    duals[is_equal] = solver.result.y
    duals[~is_equal] = solver.result.z_u - solver.result.z_l
    return np.array(solver.result.x), duals


def _by_clarabel(
    hessian: sp.csc_array, slope: Floats, limits: Rows
) -> tuple[Floats, Floats] | None:
    is_equal = limits.lower == limits.upper
    equal, upper, lower = (
        np.flatnonzero(chosen)
        for chosen in (
            is_equal,
            *(np.isfinite([limits.upper, limits.lower]) & ~is_equal),
        )
    )
    order = np.concatenate([equal, upper, lower])
    sign = np.repeat([1.0, -1.0], [len(equal) + len(upper), len(lower)])
    sides = sign * np.where(sign > 0, limits.upper[order], limits.lower[order])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter = False, _MOST_ITERATIONS
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _TOLERANCE / 10
    settings.reduced_tol_feas = _ACCEPTABLE
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = _ACCEPTABLE
    found = clarabel.DefaultSolver(
        *(sp.triu(hessian, format="csc"), slope),
        *(sp.csc_array(sp.diags_array(sign) @ limits.matrix[order]), sides),
        [
            clarabel.ZeroConeT(len(equal)),
            clarabel.NonnegativeConeT(len(order) - len(equal)),
        ],
        settings,
    ).solve()
    if not str(found.status).endswith("Solved"):
        return None
    return np.array(found.x), sum_by(order, sign * found.z, len(limits))


def _is_optimal(
    hessian: sp.csc_array, slope: Floats, limits: Rows, point: Floats, duals: Floats
) -> bool:
    """The conditions of Karush, Kuhn and Tucker, checked apart from the solver."""
    unbalanced = hessian @ point + slope + limits.matrix.T @ duals
    value = limits.matrix @ point
    slack = np.where(duals > 0, limits.upper - value, value - limits.lower)
    idle_force = np.abs(duals) * slack.clip(0, 1)
    errors = np.concatenate([np.abs(unbalanced), limits.violation(point), idle_force])
    return bool(errors.max() <= _PROVEN * max(1.0, np.abs(slope).max()))


def _polished(
    hessian: sp.csc_array,
    slope: Floats,
    limits: Rows,
    point: Floats,
    duals: Floats,
) -> Floats:
    """An interior point stops short of a limit that binds with no force. Go on to it."""
    value = limits.matrix @ point
    at_lower = (-duals > value - limits.lower) | (limits.lower == limits.upper)
    at_upper = duals > limits.upper - value
    gradient, size = hessian @ point + slope, max(1.0, np.abs(slope).max())
    for _ in range(_MOST_POLISHES):
        binding = at_lower | at_upper
        sides = np.where(at_lower, limits.lower, limits.upper)[binding]
        exact = _on_plane(hessian, slope, limits.matrix[binding], sides, point)
        broken = limits.violation(exact) > _TOLERANCE * size
        if not broken.any():
            step = exact - point
            worse = gradient @ step + step @ hessian @ step / 2
            return exact if worse <= _ACCEPTABLE * size**2 else point
        if broken[binding].any():
            break
        below = limits.matrix @ exact < limits.lower
        at_lower, at_upper = at_lower | (broken & below), at_upper | (broken & ~below)
    return point


def _on_plane(
    hessian: sp.csc_array,
    slope: Floats,
    rows: sp.csr_array,
    sides: Floats,
    near: Floats,
) -> Floats:
    """The minimum where `rows @ x = sides`, or else `near`."""
    point, error = towards_plane(hessian, slope, rows, sides, near)
    return point if error <= _ACCEPTABLE else near


def towards_plane(
    hessian: sp.csc_array,
    slope: Floats,
    rows: sp.csr_array,
    sides: Floats,
    near: Floats,
) -> tuple[Floats, float]:
    """The minimum where `rows @ x = sides`, and the relative error that is left.

    Damped steps cope with redundant rows, and leave whatever is free as `near` has it.
    """
    system = sp.block_array([[hessian, rows.T], [rows, None]], format="csc")
    signs = np.repeat([1.0, -1.0], [len(near), len(sides)])
    damped = sp.csc_array(system + sp.diags_array(_DAMPING * signs))
    longest = np.diff(damped.indptr).max()
    try:
        factors = splu(damped, **(_ALONG_DIAGONAL if longest > PIVOTED_UP_TO else {}))
    except RuntimeError:  # Singular, to rounding.
        return near, np.inf
    wanted, found = np.append(-slope, sides), np.append(near, np.zeros(len(sides)))
    for _ in range(_REFINEMENTS):
        found += factors.solve(wanted - system @ found)
    error = np.abs(wanted - system @ found).max()
    return found[: len(near)], error / (1 + np.abs(wanted).max())
