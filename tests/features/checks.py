"""What must hold for every solved case."""

import numpy as np
from pytest import approx

from pypsa_nonconvex_pricing import PricingResult
from tests.features.solved import TIES, Case, tie_sum

_RULE_OF_LOSS = {"mwp": "min_mwp", "lloc": "ip", "gloc": "ch"}
_TIE_WEIGHT = 1e-4


def tolerance(case: Case) -> float:
    """A cent, or what the reference's tangents miss of a quadratic cost."""
    return (0.1 if case.n.model.is_quadratic else 0.01) + 2e-7 * abs(
        case.reference.cost
    )


def assert_optimal(case: Case, rule: str) -> None:
    """The objective is the least there is, and the published prices attain it."""
    result, reference = case.results[rule], case.reference
    least = approx(reference.least({rule: 1}), abs=tolerance(case))
    assert result.objective == least, (rule, result.objective, least)
    assert reference.least({rule: 1}, result.prices) == least, rule


def assert_ties_are_broken(case: Case, rule: str) -> None:
    """A small weight on the second sum raises the least value by that sum."""
    reference = case.reference
    second = {_RULE_OF_LOSS[loss]: _TIE_WEIGHT for loss in TIES[rule]}
    rise = reference.least({rule: 1, **second}) - reference.least({rule: 1})
    if np.isfinite(tie_sum(case.results[rule])) or np.isfinite(rise) and rise < 1e3:
        assert tie_sum(case.results[rule]) == approx(rise / _TIE_WEIGHT, 2e-3, 0.5), (
            rule,
            tie_sum(case.results[rule]),
            rise,
        )


def assert_books_balance(result: PricingResult) -> None:
    budget, table = result.budget, result.settlement
    paid_out = budget["supplier_revenue"] + budget["congestion_rent"]
    assert budget["load_payment"] == approx(paid_out, 1e-7, 1e-4)
    assert budget["uplift"] == approx(budget["demand"] * budget["surcharge"])
    assert (table[["mwp", "lloc", "gloc"]] >= 0).all(axis=None)
    assert (table["gloc"] >= table["lloc"] - 1e-4).all()


def assert_same_sums(
    found: dict[str, PricingResult],
    expected: dict[str, PricingResult],
    factor: float = 1.0,
) -> None:
    for rule, result in expected.items():
        money = 0.01 + 1e-6 * result.settlement["cost"].abs().sum()
        assert found[rule].objective / factor == approx(result.objective, abs=money), (
            rule
        )
        assert tie_sum(found[rule]) / factor == approx(tie_sum(result), 1e-4, money), (
            rule
        )


def assert_same_prices(
    found: dict[str, PricingResult], expected: dict[str, PricingResult]
) -> None:
    """The same prices and settlement, under any names and in any order."""
    for rule, result in expected.items():
        for table, axis in (("prices", 1), ("settlement", 0)):
            one, other = (
                np.sort(getattr(r, table), axis) for r in (found[rule], result)
            )
            assert one == approx(other, rel=1e-6, abs=0.01, nan_ok=True), (rule, table)
        assert not any("last tie-break" in w for w in found[rule].warnings), rule
