"""The state in which units enter a stretch of snapshots."""

import pypsa

from pypsa_nonconvex_pricing.read.stored import stored_series


def restore_history(scratch: pypsa.Network) -> None:
    """PyPSA reads the state before a window from series that an export may have dropped."""
    for c in (scratch.c.generators, scratch.c.links, scratch.c.processes):
        if not c.static.empty:
            dispatch = stored_series(c, "p")
            c.dynamic["status"] = stored_series(c, "status").round()
            c.dynamic["p"] = dispatch
            if c.name == "Link":
                c.dynamic["p0"] = dispatch
