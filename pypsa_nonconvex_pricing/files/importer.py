"""Hand a CSV folder's or a workbook's tables to PyPSA, with names kept as text.

PyPSA's own readers let pandas guess: "007" becomes 7 and "NA" becomes NaN, and the
series that belong to such a name are lost without an error. This class has the
methods that `Network._import_from_importer` calls.
"""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd
import pypsa

from pypsa_nonconvex_pricing.errors import FileError, name_some
from pypsa_nonconvex_pricing.files.columns import snapshot_labels, typed_columns
from pypsa_nonconvex_pricing.files.folders import Folder
from pypsa_nonconvex_pricing.files.labels import Labels, tidy
from pypsa_nonconvex_pricing.files.numbers import MISSING, read_numbers
from pypsa_nonconvex_pricing.files.table import Row, Table
from pypsa_nonconvex_pricing.files.workbooks import Workbook

logger = logging.getLogger(__name__)

_WEIGHTS = dict.fromkeys(
    ("objective", "stores", "generators", "weightings", "years"), float
)
_STEPS = dict.fromkeys(("snapshot", "period", "timestep"), str)
_NETWORK = {"name": str, "pypsa_version": str} | dict.fromkeys(
    ("objective", "_objective", "objective_constant", "_objective_constant"), float
)


class TableImporter:
    def __init__(self, source: Folder | Workbook, n: pypsa.Network) -> None:
        self._source = source
        self._n = n
        self._names: dict[str, list[str]] = {}
        self._row_labels: list[str] = []

    def get_meta(self) -> dict[str, Any]:
        return self._source.mapping("meta")

    def get_crs(self) -> dict[str, Any]:
        return self._source.mapping("crs")

    def get_scenarios(self) -> None:
        """PyPSA stores scenarios in netCDF alone."""

    def get_attributes(self) -> dict[str, Any] | None:
        table = self._table("network", [*_NETWORK, "srid"])
        if table is None or not table.rows:
            return None
        columns = typed_columns(table, _NETWORK, skip=0)
        values = {key: column[0] for key, column in columns.items()}
        return {key: value for key, value in values.items() if not pd.isna(value)}

    def get_snapshots(self) -> pd.DataFrame | None:
        table = self._table("snapshots", ["name", *_STEPS, *_WEIGHTS])
        if table is None:
            return None
        if not table.rows:
            raise table.error("it lists no snapshots. Export the network again.")
        self._row_labels = [cell.strip() for cell in table.column(0)]
        headings = [tidy(cell).lower() for cell in table.header]
        table = replace(table, header=headings)
        frame = pd.DataFrame(typed_columns(table, _WEIGHTS | _STEPS))
        levels = [i for i, name in enumerate(headings) if name in _STEPS]
        # Old versions, and people, put the snapshots in the first column.
        for i in levels or [0]:
            frame[headings[i] if levels else "snapshot"] = snapshot_labels(table, i)
        repeated = frame.duplicated([name for name in _STEPS if name in frame])
        table.require(0, ~repeated, "this snapshot is listed twice. Keep one.")
        return frame

    def get_investment_periods(self) -> pd.DataFrame | None:
        table = self._table("investment_periods", ["period", *_WEIGHTS])
        if table is None or not table.rows:
            return None
        years = read_numbers(table, [0])[:, 0].astype(int)
        return pd.DataFrame(
            typed_columns(table, _WEIGHTS), pd.Index(years, name="period")
        )

    def get_static(self, list_name: str) -> pd.DataFrame | None:
        component = self._n.components[list_name]
        types = dict(component.defaults["typ"])
        table = self._table(list_name, [*types, component.name])
        if table is None:
            # PyPSA skips these silently, which would drop every load, say.
            if any(name.startswith(f"{list_name}-") for name in self._source.names):
                raise FileError(
                    f"'{self._source.path}' has series of {list_name}, but no table "
                    f"'{list_name}'. Export the network again."
                )
            return None
        table = _names_first(table, types)
        if list_name in ("links", "processes"):
            types = _port_types(table, types) | types
        _warn_of_near_headings(table, types)

        # Spaces around the headings show that those around names are layout too.
        padded = any(cell != cell.strip() for cell in table.header)
        names = [cell.strip() if padded else cell for cell in table.column(0)]
        unnamed = "this row has no name in its first column."
        table.require(0, map(str.strip, names), unnamed)
        table.refuse_repeats(names, "{} is listed twice. Keep one row.")
        self._names[list_name] = names
        columns = typed_columns(table, types)
        for heading, cells in columns.items():
            if types.get(heading) is str:
                columns[heading] = self._references(table, heading, list(cells))
        if "bus" in types and list_name != "global_constraints":
            remedy = "Give it one in a column headed 'bus', or delete the row."
            buses = columns.get("bus", [""] * len(names))
            table.require(0, buses, f"{{}} has no bus. {remedy}")
        return pd.DataFrame(columns, pd.Index(names, dtype=object, name="name"))

    def get_series(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        for attribute, name in self._tables_of(list_name, piecewise=False):
            plain = self._source.plain_series(name)
            table, values = plain or (self._table_by_component(name, list_name), None)
            if len(table.rows) != len(self._n.snapshots):
                raise table.error(
                    f"it has {len(table.rows)} rows for {len(self._n.snapshots)} "
                    "snapshots. Give it one row each, or export the network again."
                )
            owners = self._owners(table, list_name, 1)
            if values is None:
                values = read_numbers(table, range(1, len(table.header)))
            frame = pd.DataFrame(values, columns=owners)
            table.refuse_repeats(owners, "{} has several columns. Keep one.")
            # PyPSA goes by position, and would misread rows that someone has sorted.
            labels = pd.Index([cell.strip() for cell in table.column(0)])
            if labels.is_unique and sorted(labels) == sorted(self._row_labels):
                frame = frame.set_axis(labels).loc[self._row_labels]
            yield attribute, frame

    def get_piecewise(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        for attribute, name in self._tables_of(list_name, piecewise=True):
            table = self._table_by_component(name, list_name)
            if table.separator is None:
                # A workbook has a row for each breakpoint and attribute.
                values = read_numbers(table, range(2, len(table.header)))
                rows = pd.MultiIndex.from_arrays([table.column(0), table.column(1)])
                owners = self._owners(table, list_name, 2)
                frame = pd.DataFrame(values, rows, owners)
                parts = {axis: frame.xs(axis, level=1) for axis in rows.unique(1)}
                frame = pd.concat(parts, axis=1).swaplevel(axis=1)[list(owners)]
            else:
                axes, *points = table.rows
                points = [row for row in points if tidy(row.cells[0]) != "breakpoint"]
                values = read_numbers(
                    replace(table, rows=points), range(1, len(table.header))
                )
                levels = [
                    self._owners(table, list_name, 1),
                    pd.Index(map(tidy, axes.cells[1:])),
                ]
                frame = pd.DataFrame(values, columns=pd.MultiIndex.from_arrays(levels))
            yield attribute, frame.reset_index(drop=True)

    def _known(self) -> list[str]:
        return [name for names in self._names.values() for name in names]

    def _table(self, name: str, headings: list[str]) -> Table | None:
        if name not in self._source.names:
            return None
        return self._source.table(name, Labels(headings).count, self._known())

    def _tables_of(self, list_name: str, piecewise: bool) -> Iterator[tuple[str, str]]:
        for name in self._source.names:
            kind, _, attribute = name.partition("-")
            if kind == list_name and attribute and name.endswith("-pw") == piecewise:
                yield attribute.removesuffix("-pw"), name

    def _table_by_component(self, name: str, list_name: str) -> Table:
        owners = Labels(self._names[list_name])
        return self._source.table(
            name, lambda cells: owners.count(cells[1:]), self._known()
        )

    def _owners(self, table: Table, list_name: str, start: int) -> pd.Index:
        """Look up the components that head a table's columns."""
        known = Labels(self._names[list_name])
        headings = table.header[start:]
        if unknown := [cell for cell in headings if known.find(cell) is None]:
            raise table.error(
                f"{name_some(unknown)} is not among the {list_name}. "
                "Add it there, or delete its column."
            )
        return pd.Index([known.find(cell) for cell in headings], dtype=object)

    def _references(self, table: Table, heading: str, cells: list[str]) -> list[str]:
        """Trim text, and spell a bus or a carrier as its own table does."""
        exact = set(self._known())
        cells = [cell if cell in exact else cell.strip() for cell in cells]
        blank = {"nan", "NaN"} - exact
        cells = ["" if cell in blank else cell for cell in cells]
        if heading == "carrier":
            carriers = {tidy(name): name for name in self._names.get("carriers", [])}
            listed = set(self._names.get("carriers", []))
            return [c if c in listed else carriers.get(tidy(c), c) for c in cells]
        if not re.fullmatch(r"bus\d*", heading):
            return cells
        buses = Labels(self._names["buses"])
        known = (buses.find(cell) or cell.casefold() in MISSING for cell in cells)
        column = [*map(tidy, table.header)].index(heading)
        table.require(column, known, "there is no bus {}. Name one that is listed.")
        return [buses.find(cell) or "" for cell in cells]


def _names_first(table: Table, types: dict[str, type]) -> Table:
    """PyPSA takes the first column for the names, whatever its heading."""
    headings = [tidy(cell) for cell in table.header]
    if "name" not in headings[1:] or headings[0] not in types:
        return table
    order = sorted(range(len(headings)), key=lambda i: headings[i] != "name")
    rows = [Row(row.line, [row.cells[i] for i in order]) for row in table.rows]
    return replace(table, header=[table.header[i] for i in order], rows=rows)


def _port_types(table: Table, types: dict[str, type]) -> dict[str, type]:
    """Type `bus2` as `bus1`, and `efficiency2` as `efficiency`."""
    return {
        heading: types[like]
        for heading in map(tidy, table.header)
        for like in (re.sub(r"\d+", "1", heading), re.sub(r"\d+", "", heading))
        if like in types
    }


def _warn_of_near_headings(table: Table, types: dict[str, type]) -> None:
    headings = [tidy(cell) for cell in table.header[1:]]
    for heading in headings:
        # It may be the user's own column, so it is not renamed.
        meant = re.sub("[ -]", "_", heading.lower())
        if meant in types and meant not in (*headings, "name"):
            logger.warning(
                "%s: PyPSA ignores the column %r. Should it be %r?",
                table.source,
                heading,
                meant,
            )
