"""Nodal prices and uplift for PyPSA networks with unit commitment."""

from pypsa_nonconvex_pricing.errors import PricingError

__all__ = ["PricingError"]
