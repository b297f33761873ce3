"""Questions beyond one set of prices."""
