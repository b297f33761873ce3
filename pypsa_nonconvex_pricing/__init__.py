"""Nodal prices and uplift for PyPSA networks with unit commitment.

Importing this package adds `n.pricing` to every network.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pypsa_nonconvex_pricing import accessor, examples
from pypsa_nonconvex_pricing.api.explore import pareto, price_range
from pypsa_nonconvex_pricing.api.price import VERSION as __version__
from pypsa_nonconvex_pricing.api.price import compare, evaluate, optimize, price
from pypsa_nonconvex_pricing.errors import PricingError
from pypsa_nonconvex_pricing.result import PricingResult

__all__ = [
    "PricingError",
    "PricingResult",
    "__version__",
    "compare",
    "evaluate",
    "examples",
    "optimize",
    "pareto",
    "plot",
    "price",
    "price_range",
    "report",
]

if TYPE_CHECKING:
    from pypsa_nonconvex_pricing.visuals import plot
    from pypsa_nonconvex_pricing.visuals.report import report
else:
    # Loaded on first use, so that importing us costs little more than importing PyPSA.
    _LAZY = {"plot": ".visuals", "report": ".visuals.report"}

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_LAZY[name], __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LAZY})


accessor.register()
