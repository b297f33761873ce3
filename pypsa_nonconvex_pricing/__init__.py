"""Nodal prices and uplift for PyPSA networks with unit commitment.

Importing this package adds `n.pricing` to every network.
"""

from pypsa_nonconvex_pricing import accessor, examples
from pypsa_nonconvex_pricing.audits import pareto, price_range
from pypsa_nonconvex_pricing.errors import PricingError
from pypsa_nonconvex_pricing.pricing import VERSION as __version__
from pypsa_nonconvex_pricing.pricing import compare, evaluate, optimize, price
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
    "price",
    "price_range",
]

accessor.register()
