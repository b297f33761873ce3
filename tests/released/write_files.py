"""Write the files that stand for a release, into a folder named after it.

Run it once with that release installed, and never again.
"""

from pathlib import Path

import pandas as pd
import pypsa

import pypsa_nonconvex_pricing as ncp
from pypsa_nonconvex_pricing.cli import main


def market():
    n = pypsa.Network(name="two towns")
    n.set_snapshots(pd.date_range("2030-03-01", periods=3, freq="h"))
    n.add("Bus", ["north", "süd"], x=[0, 1], y=[1, 0])
    n.add("Line", "tie", bus0="north", bus1="süd", x=0.1, s_nom=40)
    n.add("Load", "city", bus="süd", p_set=[30, 70, 80])
    n.add("Generator", "wind", bus="north", p_nom=60, marginal_cost=5, owner="a")
    unit = {"committable": True, "p_min_pu": 0.2, "up_time_before": 0}
    costs = {"marginal_cost": 40, "start_up_cost": 600, "stand_by_cost": 30}
    n.add("Generator", "gas", bus="süd", p_nom=100, owner="b", **unit, **costs)
    n.add("StorageUnit", "cell", bus="süd", p_nom=5, max_hours=1, efficiency_store=0.8)
    return n


if __name__ == "__main__":
    home = Path(__file__).parent / ncp.__version__
    home.mkdir(exist_ok=True)
    n = market()
    n.pricing.optimize("join")
    n.export_to_netcdf(home / "priced.nc")
    tables = [f"--{name}={home / name}.csv" for name in ("prices", "settlement")]
    for name in ("priced.h5", "priced.xlsx", "priced"):
        main(["price", f"{home}/priced.nc", "-o", str(home / name), *tables])
