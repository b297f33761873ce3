"""Plots and the HTML report. They read the network, and never write onto it."""
