"""The options that every call shares, checked before any work starts."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd
import pypsa

from pypsa_nonconvex_pricing.errors import OptionError, name_some
from pypsa_nonconvex_pricing.read.rebuild import Recipe
from pypsa_nonconvex_pricing.rules import RULES
from pypsa_nonconvex_pricing.rules.blend import Blend
from pypsa_nonconvex_pricing.solve.solver import Solver, check_solver

LOSSES = ("gloc", "mwp", "lloc")
# Licence credentials travel as solver options, and networks and reports get passed on.
_CREDENTIAL = re.compile("secret|password|token|key|accessid|licenseid", re.IGNORECASE)


class PricingOptions(TypedDict, total=False):
    """Keyword arguments of every pricing call. `price` describes them."""

    solver_name: str
    solver_options: Mapping[str, Any] | None
    uplift: Literal["mwp", "lloc", "gloc"]
    tie_break: bool
    gloc: bool
    online_only: bool
    price_bounds: tuple[float | None, float | None] | None
    time_limit: float | None
    settle_by: str | None
    horizon: int | None
    workers: int | None
    client: Any
    snapshots: Sequence[Any] | pd.Index | None
    extra_functionality: Callable[[pypsa.Network, pd.Index], Any] | None
    transmission_losses: bool | int | Mapping[str, Any]
    branch_outages: Literal["all"] | Sequence[str] | pd.Index | None
    model_kwargs: Mapping[str, Any] | None
    max_variables: float
    progress: bool | None


@dataclass(frozen=True)
class Options:
    solver_name: str = "highs"
    solver_options: Mapping[str, Any] | None = None
    uplift: str = "mwp"
    tie_break: bool = True
    gloc: bool = True
    online_only: bool = False
    price_bounds: tuple[float | None, float | None] | None = None
    time_limit: float | None = None
    settle_by: str | None = None
    horizon: int | None = None
    workers: int | None = None
    client: Any = None
    snapshots: Any = None
    extra_functionality: Callable[[pypsa.Network, pd.Index], Any] | None = None
    transmission_losses: Any = False
    branch_outages: Any = None
    model_kwargs: Mapping[str, Any] | None = None
    max_variables: float = 20_000_000
    progress: bool | None = None

    @classmethod
    def parse(cls, given: Mapping[str, Any], blends: Sequence[Blend] = ()) -> Options:
        known = [field.name for field in fields(cls)]
        for name in given.keys() - known:
            close = get_close_matches(name, known, n=1)
            remedy = (
                f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(known)}."
            )
            raise OptionError(f"Unknown option {name!r}. {remedy}")
        options = cls(
            **{
                **given,
                "solver_name": check_solver(given.get("solver_name") or "highs"),
                "uplift": str(given.get("uplift", "mwp")).lower(),
                "price_bounds": _floor_and_cap(given.get("price_bounds")),
            }
        )
        options._check(blends)
        return options

    @property
    def recipe(self) -> Recipe:
        losses = self.transmission_losses
        arguments = {"transmission_losses": losses} if losses else {}
        arguments |= self.model_kwargs or {}
        return Recipe(self.extra_functionality, self.branch_outages, arguments)

    def record(self) -> dict[str, Any]:
        """The options that shape a result, in a form that JSON can hold."""
        plain = (
            "solver_name",
            "uplift",
            "tie_break",
            "gloc",
            "online_only",
            "settle_by",
        )
        record = {name: _plain(getattr(self, name)) for name in plain}
        for name in ("price_bounds", "time_limit", "horizon", "transmission_losses"):
            record[name] = _plain(getattr(self, name))
        for name in ("solver_options", "branch_outages", "model_kwargs"):
            if getattr(self, name) is not None:
                record[name] = _plain(getattr(self, name))
        if (function := self.extra_functionality) is not None:
            record["extra_functionality"] = getattr(function, "__name__", "a callable")
        return record

    def _check(self, blends: Sequence[Blend]) -> None:
        def require(holds: object, name: str, wanted: str) -> None:
            if not holds:
                raise OptionError(
                    f"{name} is {getattr(self, name)!r}, but must be {wanted}."
                )

        require(self.uplift in LOSSES, "uplift", "'mwp', 'lloc' or 'gloc'")
        for name in ("tie_break", "gloc", "online_only"):
            require(getattr(self, name) in (True, False), name, "True or False")
        require(self.gloc or self.uplift != "gloc", "gloc", "True to pay uplift='gloc'")
        for name in ("horizon", "workers"):
            value = getattr(self, name)
            whole = isinstance(value, Integral) and not isinstance(value, bool)
            require(
                value is None or (whole and value > 0), name, "a positive whole number"
            )
        limit = self.time_limit
        require(
            limit is None or (_is_number(limit) and limit >= 0), "time_limit", "seconds"
        )
        require(_is_number(self.max_variables), "max_variables", "a number")
        require(isinstance(self.settle_by, str | None), "settle_by", "a column's name")
        for name in ("solver_options", "model_kwargs"):
            require(isinstance(getattr(self, name), Mapping | None), name, "a dict")
        Solver(self.solver_name, self.solver_options or {}).check_options()
        function, outages = self.extra_functionality, self.branch_outages
        require(
            function is None or callable(function), "extra_functionality", "a function"
        )
        listed = not isinstance(outages, str) or outages == "all"
        require(listed, "branch_outages", "'all' or a list of lines")
        if self.client is not None:
            require(
                hasattr(self.client, "submit"), "client", "a dask.distributed.Client"
            )
            require(self.horizon, "horizon", "set, as client= shares out its windows")
        rules = [rule for blend in blends for rule in blend.weights]
        if self.online_only and not any(rule.starts_units for rule in rules):
            takers = " and ".join(name for name, r in RULES.items() if r.starts_units)
            raise OptionError(
                f"online_only applies to {takers}; under other rules, offline units "
                "never set the price. Leave it out."
            )


def select(what: str, wanted: Any, known: pd.Index) -> pd.Index:
    """The labels that the user names, in the network's order."""
    is_one = not pd.api.types.is_list_like(wanted) or (
        isinstance(wanted, tuple) and known.nlevels > 1
    )
    labels = [wanted] if is_one else list(wanted)
    try:
        at = known.get_indexer(labels) if labels else np.zeros(0, dtype=int)
    except (TypeError, ValueError, AssertionError):
        at = np.full(len(labels), -1)
    if (at < 0).any() or not labels:
        unknown = name_some(label for label, i in zip(labels, at, strict=True) if i < 0)
        raise OptionError(
            f"Unknown {what}: {unknown or 'none given'}. Choose from {name_some(known)}."
        )
    return known[np.unique(at)]


def _is_number(value: Any) -> bool:
    return (
        isinstance(value, Real)
        and not isinstance(value, bool)
        and not math.isnan(value)
    )


def _floor_and_cap(bounds: Any) -> tuple[float, float] | None:
    if bounds is None:
        return None
    if pd.api.types.is_list_like(bounds) and len(bounds) == 2:
        floor, cap = bounds
        floor, cap = (
            -math.inf if floor is None else floor,
            math.inf if cap is None else cap,
        )
        numbers = _is_number(floor) and _is_number(cap)
        if numbers and floor <= cap and floor < math.inf and cap > -math.inf:
            return float(floor), float(cap)
    raise OptionError(
        f"price_bounds is {bounds!r}, but must be (floor, cap) with the floor at most "
        "the cap. Either may be None."
    )


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Mapping):
        public = (key for key in value if not _CREDENTIAL.search(str(key)))
        return {str(key): _plain(value[key]) for key in public}
    if pd.api.types.is_list_like(value):
        return [_plain(item) for item in value]
    if isinstance(value, float) and math.isinf(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)
