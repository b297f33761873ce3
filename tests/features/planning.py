"""Features of investment. Each function adds a few to the network of `town`."""

import pandas as pd
import pypsa

from tests.features.operation import repeated


def add_wind(n: pypsa.Network, name: str = "wind", **attrs) -> None:
    attrs = {"capital_cost": 65, "p_nom_max": 60, "bus": "a", **attrs}
    shape = repeated(n, [0.2, 0.7, 0.4, 0.5])
    n.add(
        "Generator",
        name,
        carrier="wind",
        p_nom_extendable=True,
        p_max_pu=shape,
        **attrs,
    )


def wind(n: pypsa.Network) -> None:
    """Capacity that exists already puts a constant into the objective."""
    add_wind(n, p_nom=5, p_nom_min=5)


def extendables(n: pypsa.Network) -> None:
    grows = {"bus": "a", "p_nom_extendable": True, "p_nom_max": 15}
    n.add(
        "Generator",
        "turbine",
        committable=True,
        p_min_pu=0.5,
        marginal_cost=28,
        capital_cost=21,
        start_up_cost=40,
        stand_by_cost=15,
        ramp_limit_up=0.6,
        ramp_limit_down=0.7,
        up_time_before=0,
        **grows,
    )
    n.add(
        "Generator",
        "ordered",
        marginal_cost=50,
        overnight_cost=4e5,
        discount_rate=0.05,
        lifetime=3000,
        fom_cost=2,
        p_nom_set=3,
        **grows,
    )
    n.add(
        "Store", "cavern", bus="a", e_nom_extendable=True, e_nom_max=5, capital_cost=3
    )


def line_expansion(n: pypsa.Network) -> None:
    n.lines.loc["ab", ["s_nom_extendable", "s_nom_max", "capital_cost"]] = True, 90, 4


def modules(n: pypsa.Network) -> None:
    add_wind(
        n,
        "park",
        p_nom_mod=12,
        p_nom_max=36,
        capital_cost=55,
        maintainable=True,
        maintenance_duration=1,
    )
    switch = {"bus": "a", "committable": True, "up_time_before": 0}
    n.add(
        "Generator",
        "engines",
        p_nom_extendable=True,
        p_nom_mod=8,
        p_nom_max=24,
        p_min_pu=0.6,
        marginal_cost=26,
        capital_cost=18,
        start_up_cost=20,
        stand_by_cost=9,
        maintainable=True,
        maintenance_duration=1,
        **switch,
    )
    n.add(
        "Generator",
        "fleet",
        p_nom=10,
        p_nom_mod=5,
        p_min_pu=0.8,
        marginal_cost=23,
        stand_by_cost=6,
        **switch,
    )


def emission_cap(n: pypsa.Network) -> None:
    years = n.investment_period_weightings["years"].sum() if n.has_periods else 1
    hours = n.snapshot_weightings["generators"].iloc[:4].sum()
    n.add("GlobalConstraint", "co2", sense="<=", constant=68 * hours * years)


def other_caps(n: pypsa.Network) -> None:
    """Every other type of global constraint. It needs `line_expansion`."""
    add_wind(n, "onshore", capital_cost=20)
    add_wind(n, "offshore", bus="c", capital_cost=10)
    n.buses["nom_max_wind"] = pd.Series({"c": 8.0})
    n.add("Carrier", "DC")
    n.add(
        "Link",
        "cable",
        bus0="b",
        bus1="a",
        carrier="DC",
        p_nom_extendable=True,
        p_nom_max=40,
        capital_cost=2,
    )
    for name, kind, attribute, constant in (
        ("fuel", "operational_limit", "gas", 100),
        ("land", "tech_capacity_expansion_limit", "wind", 25),
        ("volume", "transmission_volume_expansion_limit", "AC", 300),
        ("outlay", "transmission_expansion_cost_limit", "DC", 10),
        ("loose", "operational_limit", "oil", 9000),
    ):
        n.add(
            "GlobalConstraint",
            name,
            type=kind,
            carrier_attribute=attribute,
            sense="<=",
            constant=constant,
        )


def periods(n: pypsa.Network) -> None:
    """Two discounted periods, with assets that come and go. Add it first."""
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [8.0, 4.5]
    n.investment_period_weightings["years"] = [10, 5]
    n.loads_t.p_set.loc[2040] = 1.2 * n.loads_t.p_set.loc[2040].to_numpy()
    n.carriers.loc["wind", ["max_growth", "max_relative_growth"]] = 20, 0.5
    add_wind(n, "early", build_year=2030, lifetime=30, p_nom=5)
    add_wind(n, "late", build_year=2040, lifetime=30, capital_cost=50)
    n.add(
        "Generator",
        "old",
        bus="a",
        p_nom=20,
        marginal_cost=15,
        build_year=2000,
        lifetime=35,
        committable=True,
        p_min_pu=0.5,
        stand_by_cost=30,
    )
    n.add("Bus", "new")
    n.add(
        "Line", "spur", bus0="new", bus1="a", x=0.01, r=0.001, s_nom=6, build_year=2040
    )
    n.add("Generator", "solar", bus="new", p_nom=9, marginal_cost=1, build_year=2040)
    n.add("GlobalConstraint", "2040", sense="<=", constant=1700, investment_period=2040)


def scenarios(n: pypsa.Network) -> None:
    """Two scenarios, not in alphabetical order. Add it last."""
    n.set_scenarios({"mild": 0.7, "cold": 0.3})
    n.loads_t.p_set["cold", "town"] *= 1.25
    n.generators.loc[("cold", "gas"), "marginal_cost"] = 58


def risk_aversion(n: pypsa.Network) -> None:
    n.set_risk_preference(alpha=0.6, omega=0.4)
