"""The pricing rules, and how users name them."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from pypsa_nonconvex_pricing.errors import OptionError
from pypsa_nonconvex_pricing.rules.aic import AIC
from pypsa_nonconvex_pricing.rules.blend import Blend
from pypsa_nonconvex_pricing.rules.ch import CH
from pypsa_nonconvex_pricing.rules.elmp import ELMP
from pypsa_nonconvex_pricing.rules.ip import IP
from pypsa_nonconvex_pricing.rules.join import JOIN
from pypsa_nonconvex_pricing.rules.min_mwp import MIN_MWP
from pypsa_nonconvex_pricing.rules.rule import Rule

RULES = {rule.name: rule for rule in (IP, ELMP, CH, MIN_MWP, JOIN, AIC)}

RuleLike: TypeAlias = "str | Mapping[str, float] | pd.Series[float]"

# Past this ratio, the lighter rule's sets are smaller than a solver's tolerance.
_WIDEST_RATIO = 1e9


def parse_rule(rule: RuleLike) -> Blend:
    """Read a rule's name, or weights over names."""
    if isinstance(rule, str):
        return Blend({_named(rule): 1.0})
    if not isinstance(rule, Mapping | pd.Series):
        raise OptionError(
            f"The rule {rule!r} is neither a name nor weights. Pass a name such as "
            "'join', or weights such as {'ip': 0.9, 'min_mwp': 0.1}."
        )
    weights: dict[Rule, float] = {}
    for name, weight in rule.items():
        named = _named(name)
        weights[named] = weights.get(named, 0.0) + _weight(name, weight)
    positive = {named: weight for named, weight in weights.items() if weight > 0}
    if not positive:
        raise OptionError(
            "The blend has no positive weight. Give at least one rule one."
        )
    if max(positive.values()) > _WIDEST_RATIO * min(positive.values()):
        raise OptionError(
            f"The blend's weights differ by more than a factor of {_WIDEST_RATIO:g}, "
            "which no solver can resolve. Set the smallest to zero."
        )
    return Blend(positive)


def _named(name: object) -> Rule:
    key = str(name).strip().lower().replace("-", "_")
    if key not in RULES:
        raise OptionError(f"Unknown rule {name!r}. Choose from {', '.join(RULES)}.")
    return RULES[key]


def _weight(name: object, weight: Any) -> float:
    try:
        number = float(weight)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number < math.inf:
        raise OptionError(
            f"The weight of {name!r} is {weight!r}. Use a finite, non-negative number."
        )
    return number
