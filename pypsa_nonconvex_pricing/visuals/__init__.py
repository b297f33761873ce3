"""Plots and the HTML report. They read the network, and never write onto it."""

from pypsa_nonconvex_pricing.visuals.accessor import PlotAccessor, plot

__all__ = ["PlotAccessor", "plot"]
