"""Convex quadratic programs, solved to rounding error."""

import numpy as np
import piqp
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pypsa_nonconvex_pricing.market.arrays import Floats, Mask, Rows
from pypsa_nonconvex_pricing.market.polytope import Polytope
from pypsa_nonconvex_pricing.market.presolve import presolve

# Each is tried in turn, until one gives an answer.
_SETTINGS: tuple[dict[str, object], ...] = (
    {},
    {"iterative_refinement_always_enabled": True, "preconditioner_scale_cost": True},
    {"iterative_refinement_always_enabled": True, "reg_lower_limit": 1e-8},
)
_TOLERANCE = 1e-10
_ACCEPTABLE = 1e-8
_DAMPING = 1e-9
_MOST_POLISHES = 4


def least(hessian: sp.csc_array, slope: Floats, polytope: Polytope) -> Floats | None:
    """The `x` with the least `x @ hessian @ x / 2 + slope @ x`. None if that fails."""
    reduced, point = presolve(polytope), np.zeros(len(polytope))
    kept = reduced.columns
    hessian, slope = hessian[kept][:, kept], slope[kept]
    if not slope.any():
        return point
    for settings in _SETTINGS:
        if (found := _solved(hessian, slope, reduced.polytope, settings)) is not None:
            point[kept] = found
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


def _solved(
    hessian: sp.csc_array, slope: Floats, box: Polytope, settings: dict[str, object]
) -> Floats | None:
    solver, is_equal = piqp.SparseSolver(), box.rows.lower == box.rows.upper
    tight = {"eps_abs": _TOLERANCE, "eps_duality_gap_abs": _TOLERANCE, "max_iter": 100}
    tight |= {"eps_rel": 1e-12, "eps_duality_gap_rel": 1e-12}
    for name, value in (tight | settings).items():
        setattr(solver.settings, name, value)
    equal, sided = box.rows.take(is_equal), box.rows.take(~is_equal)
    solver.setup(
        *(sp.csc_matrix(hessian), slope, sp.csc_matrix(equal.matrix), equal.lower),
        *(sp.csc_matrix(sided.matrix), sided.lower, sided.upper, box.lower, box.upper),
    )
    solver.solve()
    found = solver.result
    point, size = np.array(found.x), max(1.0, np.abs(slope).max())
    errors = found.info.primal_res, found.info.dual_res, found.info.mu / size
    if not (np.isfinite(point).all() and max(errors) <= _ACCEPTABLE * size):
        return None

    bounds = Rows(sp.eye_array(len(box), format="csr"), box.lower, box.upper)
    limits = Rows.stack([equal, sided, bounds])
    value = limits.matrix @ point
    pressure = (
        np.concatenate([np.full(len(equal), np.inf), of_rows, of_bounds])
        for of_rows, of_bounds in ((found.z_l, found.z_bl), (found.z_u, found.z_bu))
    )
    slack = value - limits.lower, limits.upper - value
    at_lower, at_upper = (z > s for z, s in zip(pressure, slack, strict=True))
    return _polished(hessian, slope, limits, at_lower, at_upper, point)


def _polished(
    hessian: sp.csc_array,
    slope: Floats,
    limits: Rows,
    at_lower: Mask,
    at_upper: Mask,
    point: Floats,
) -> Floats:
    """An interior point stops short of a limit that binds with no force. Go on to it."""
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
    """The minimum where `rows @ x = sides`. Damped steps cope with redundant rows, and
    leave whatever is still free where `near` has it."""
    system = sp.block_array([[hessian, rows.T], [rows, None]], format="csc")
    signs = np.repeat([1.0, -1.0], [len(near), len(sides)])
    factors = splu(sp.csc_array(system + sp.diags_array(_DAMPING * signs)))
    wanted, found = np.append(-slope, sides), np.append(near, np.zeros(len(sides)))
    for _ in range(6):
        found += factors.solve(wanted - system @ found)
    return found[: len(near)]
