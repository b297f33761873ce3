"""Cost curves for the network of `town`, and constraints and variables of the user's."""

import pandas as pd
import pypsa

from tests.features.planning import add_wind


def reserve(n: pypsa.Network, snapshots: pd.Index) -> None:
    """Coal and gas hold 15 MW between them, within what they have running."""
    m, generators = n.model, n.c.generators
    units = generators.static.query("carrier in ['coal', 'gas'] and committable")
    units = units.index.unique("name")
    p, status = (m[f"Generator-{v}"].sel(name=units) for v in ("p", "status"))
    held = m.add_variables(0, coords=p.coords, name="Generator-reserve")
    p_nom = generators.da.p_nom.sel(name=units)
    m.add_constraints(p + held <= p_nom * status, name="Generator-headroom")
    m.add_constraints(held.sum("name") >= 15, name="reserve")


def own_variables(n: pypsa.Network, snapshots: pd.Index) -> None:
    """Oil sells in lots of 8 MW, and a permit that is nobody's lets coal pass 70 MW."""
    m = n.model
    oil = m["Generator-p"].sel(name=["oil"])
    lots = m.add_variables(
        0, 25, coords=oil.coords, name="Generator-lots", integer=True
    )
    m.add_constraints(oil == 8 * lots, name="Generator-in_lots")
    permit = m.add_variables(0, 18, name="permit")
    coal = m["Generator-p"].sel(name="coal", drop=True)
    m.add_constraints(coal - permit <= 70, name="licence")
    m.objective += 30 * permit


def quadratic_costs(n: pypsa.Network) -> None:
    n.generators.loc[["coal", "oil"], "marginal_cost_quadratic"] = [0.05, 0.02]


def cost_curves(n: pypsa.Network) -> None:
    n.add(
        "Generator",
        "rising",
        bus="a",
        p_nom=20,
        committable=True,
        p_min_pu=0.25,
        stand_by_cost=40,
        marginal_cost={0: 0, 0.5: 15, 0.8: 33, 1: 52},
    )
    n.add(
        "Generator", "falling", bus="a", p_nom=15, marginal_cost={0: 0, 0.4: 60, 1: 12}
    )


def other_curves(n: pypsa.Network) -> None:
    """Economies of scale, and efficiencies that rise with output."""
    add_wind(n, "farm", p_nom_max=30, capital_cost={0: 0, 10: 80, 30: 40})
    n.add("Bus", "depot", carrier="methane")
    n.add("Generator", "import", bus="depot", p_nom=100, marginal_cost=13)
    n.add(
        "Link",
        "engine",
        bus0="depot",
        bus1="a",
        p_nom=30,
        efficiency={0: 0.2, 0.5: 0.3, 1: 0.45},
    )
    n.add(
        "Generator",
        "steam",
        bus="a",
        carrier="gas",
        p_nom=10,
        marginal_cost=24,
        efficiency={0: 0.3, 0.5: 0.4, 1: 0.55},
    )
