"""The HTML report: one file, which works offline."""

from os import PathLike
from pathlib import Path
from typing import Unpack

import jinja2
import pypsa
from plotly.offline import get_plotlyjs

from pypsa_nonconvex_pricing.files.atomic import check_writable, replacing
from pypsa_nonconvex_pricing.options import PricingOptions
from pypsa_nonconvex_pricing.visuals.common.comparison import Comparison
from pypsa_nonconvex_pricing.visuals.common.sources import Sources, results_of
from pypsa_nonconvex_pricing.visuals.common.tables import chosen_buses
from pypsa_nonconvex_pricing.visuals.report.contents import contents_of


def report(
    n: pypsa.Network,
    path: str | PathLike[str],
    rules: Sources = None,
    *,
    currency: str = "currency",
    **options: Unpack[PricingOptions],
) -> Path:
    """Write a report that compares the rules. Nothing is written onto the network.

    Parameters
    ----------
    n : pypsa.Network
    path : str or path-like
        The HTML file. If the call fails, an existing file stays as it was.
    rules : str, mapping, PricingResult or list, optional
        A name, a blend or a result; a list of them; or a mapping from titles to them.
        By default `ip`, `elmp`, `min_mwp` and `join`, or the first two under risk
        aversion.
    currency : str
        The unit of money in the labels.
    **options
        As for `price`.

    Returns
    -------
    pathlib.Path
        The file that was written.
    """
    check_writable(path)  # Before pricing, which may take long.
    results = results_of(n, rules, options)
    shown = Comparison(n, results, currency, chosen_buses(n))
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {
        "allow_nan": False,
        "separators": (",", ":"),
    }
    template = templates.get_template("report.html")
    page = template.render(contents_of(shown), plotly_js=get_plotlyjs())
    with replacing(path) as staged:
        staged.write_text(page, encoding="utf-8", errors="replace")
    return Path(path).expanduser()
