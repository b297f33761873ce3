"""Each participant's choices, written out from the network's tables.

Nothing here reads PyPSA's model or imports the package under test.
"""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from scipy.linalg import null_space

#: The MW by which average incremental costs let a seller exceed its allocation.
MARGIN = 1e-2


@dataclass(frozen=True)
class Choices:
    """Any `x` with `rows @ x <= limits`. It delivers `delivery @ x`, on the balances
    and then Kirchhoff's law, and costs `cost @ x + fixed`."""

    rows: np.ndarray
    limits: np.ndarray
    delivery: np.ndarray
    cost: np.ndarray
    fixed: float = 0.0

    def also(self, rows, limits):
        return replace(
            self, rows=np.vstack([self.rows, rows]), limits=np.r_[self.limits, limits]
        )

    def with_last_fixed(self, values):
        """None if those values alone break a row."""
        free = len(self.cost) - len(values)
        rows, limits = self.rows[:, :free], self.limits - self.rows[:, free:] @ values
        used = rows.any(axis=1)
        if (limits[~used] < -1e-9).any():
            return None
        fixed = self.cost[free:] @ values
        return Choices(
            rows[used], limits[used], self.delivery[:, :free], self.cost[:free], fixed
        )


@dataclass(frozen=True)
class Trader:
    key: tuple[str, str]
    relaxed: Choices
    allocation: np.ndarray
    #: Only a committable unit has these: its choices by on-off pattern, and its own.
    patterns: dict[tuple[int, ...], Choices] = field(default_factory=dict)
    status: tuple[int, ...] = ()
    sells: bool = False

    @property
    def delivered(self):
        return self.relaxed.delivery @ self.allocation

    @property
    def paid(self):
        return self.relaxed.cost @ self.allocation

    def alternatives(self, loss):
        """What the trader could have done instead, under this loss."""
        committed = self.patterns.get(self.status, self.relaxed)
        nothing = np.zeros((len(self.delivered), 0))
        leave = Choices(np.zeros((0, 0)), np.zeros(0), nothing, np.zeros(0))
        return {
            "mwp": [leave],
            "lloc": [committed],
            "join": [committed, leave],
            "relaxed": [self.relaxed],
            "restricted": [self._restricted() if self.sells else committed],
            "gloc": list(self.patterns.values()) or [self.relaxed],
        }[loss]

    def _restricted(self):
        """A seller's choices under average incremental costs."""
        eye = np.eye(len(self.allocation))
        if not self.status:
            return self.relaxed.also(eye, self.allocation + MARGIN)
        hours = len(self.status)
        rows, limits = eye.copy(), self.allocation.copy()
        rows[:hours] -= self.allocation[:hours, None] * eye[hours : 2 * hours]
        limits[:hours], limits[3 * hours] = MARGIN, 1.0
        return self.relaxed.also(rows, limits)

    def kept_committed(self):
        if not self.status:
            return self
        own = {self.status: self.patterns[self.status]}
        decisions = np.eye(len(self.allocation))[len(self.status) :]
        values = decisions @ self.allocation
        relaxed = self.relaxed.also(decisions, values).also(-decisions, -values)
        return replace(self, relaxed=relaxed, patterns=own)

    def kept_offline(self):
        hours = len(self.status)
        if not hours:
            return self
        status = np.eye(4 * hours)[hours : 2 * hours]
        patterns = {
            on: choices
            for on, choices in self.patterns.items()
            if np.less_equal(on, self.status).all()
        }
        return replace(
            self, relaxed=self.relaxed.also(status, self.status), patterns=patterns
        )


class Hours:
    """The snapshots `start:stop` of a solved network. A window's storage ends as allocated."""

    def __init__(self, n, start=0, stop=None):
        self.n, self.start, self.is_window = n, start, stop is not None
        self.snapshots = n.snapshots[start:stop]
        self.count = len(self.snapshots)
        self.weights = n.snapshot_weightings.objective[self.snapshots].to_numpy()
        self._eye, self._before = np.eye(self.count), np.eye(self.count, k=-1)
        self._cycles = np.zeros((0, 0))
        if len(n.lines):
            ends = [self._bus(x.bus1) - self._bus(x.bus0) for x in n.lines.itertuples()]
            self._cycles = null_space(np.transpose(ends)).T * n.lines.x.to_numpy()

    def traders(self):
        n = self.n
        return [
            *(self._unit("Generator", name) for name in n.generators.index),
            *(self._unit("Link", name) for name in n.links.index),
            *map(self._storage_unit, n.storage_units.index),
            *map(self._store, n.stores.index),
            *(line for name in n.lines.index for line in self._lines(name)),
        ]

    def _bus(self, name):
        return (self.n.buses.index == name).astype(float)

    def _delivery(self, by_bus, by_cycle=0.0):
        by_cycle = by_cycle + np.zeros(len(self._cycles))
        return np.vstack([np.kron(self._eye, x[:, None]) for x in (by_bus, by_cycle)])

    def _whole(self, component, attr, name):
        c = self.n.components[component]
        if name in c.dynamic[attr]:
            return c.dynamic[attr][name].to_numpy(float)
        value = (
            c.static.at[name, attr] if attr in c.static else c.defaults.default[attr]
        )
        return np.full(len(self.n.snapshots), float(value))

    def _series(self, component, attr, name):
        return self._whole(component, attr, name)[self.start :][: self.count]

    def _unit(self, component, name):
        """The variables are dispatch, status, start-ups and shut-downs, by hour."""
        unit = self.n.components[component].static.loc[name]
        if component == "Link":
            by_bus = unit.efficiency * self._bus(unit.bus1) - self._bus(unit.bus0)
        else:
            by_bus = unit.sign * self._bus(unit.bus)
        dispatch = self._whole(component, "p0" if component == "Link" else "p", name)
        low, high, price, stand_by = (
            self._series(component, attr, name)
            for attr in ("p_min_pu", "p_max_pu", "marginal_cost", "stand_by_cost")
        )
        hours, first = self.count, self._eye[0]
        p, on, up, down = np.split(np.eye(4 * hours), 4)
        history = [0] * 9 + [1] * unit.up_time_before
        if not unit.up_time_before:
            history = [1] * 9 * bool(unit.down_time_before) + [
                0
            ] * unit.down_time_before
        history = [0] * 9 + history
        status = np.ones(len(dispatch), int)
        if unit.committable:
            status = self._whole(component, "status", name).round().astype(int)
        history = np.r_[history if unit.committable else [1], status[: self.start]]
        was_on = history[-1]
        change = on - self._before @ on

        rows = [
            (p - unit.p_nom * high[:, None] * on, 0),
            (unit.p_nom * low[:, None] * on - p, 0),
            (change - up, was_on * first),
            (-change - down, -was_on * first),
            *((x, 1) for x in (on, up, down)),
            *((-x, 0) for x in (on, up, down)),
        ]
        was = dispatch[self.start - 1] if self.start else unit.p_init if was_on else 0
        rows += self._ramps(unit, p, on, was, was_on)
        for least, switch, sign in (
            (unit.min_up_time, up, 1),
            (unit.min_down_time, down, -1),
        ):
            if unit.committable and least:
                recent = np.tri(hours) - np.tri(hours, k=-least)
                past = sign * np.diff(history)[::-1] > 0
                pending = [past[: max(least - 1 - t, 0)].sum() for t in range(hours)]
                rows.append(
                    (recent @ switch - sign * on, (sign < 0) - np.array(pending))
                )

        cost = (self.weights * price) @ p
        if unit.committable:
            cost = cost + (self.weights * stand_by) @ on
            cost += (unit.start_up_cost * up + unit.shut_down_cost * down).sum(axis=0)
        relaxed = _choices(rows, self._delivery(by_bus) @ p, cost)

        def commitment(pattern):
            switches = np.diff(np.r_[was_on, pattern])
            return np.r_[pattern, switches > 0, switches < 0].astype(float)

        dispatch, status = (x[self.start :][:hours] for x in (dispatch, status))
        sells = component == "Generator" and unit.sign > 0
        if not unit.committable:
            always_on = relaxed.with_last_fixed(commitment(status))
            return Trader((component, name), always_on, dispatch, sells=sells)
        patterns = {
            pattern: choices
            for pattern in product((0, 1), repeat=hours)
            if (choices := relaxed.with_last_fixed(commitment(pattern)))
        }
        allocation = np.r_[dispatch, commitment(status)]
        return Trader(
            (component, name), relaxed, allocation, patterns, tuple(status), sells
        )

    def _ramps(self, unit, p, on, was, was_on):
        first, known = self._eye[0], slice(1 if np.isnan(was) else 0, None)
        rise, earlier = p - self._before @ p, self._before @ on
        was = np.nan_to_num(was)
        rows = []
        limits = unit[["ramp_limit_up", "ramp_limit_start_up"]].astype(float)
        if limits.notna().any():
            running, starting = unit.p_nom * limits.fillna(1.0)
            left = rise - running * earlier - starting * (on - earlier)
            rows.append((left, (was + (running - starting) * was_on) * first))
        limits = unit[["ramp_limit_down", "ramp_limit_shut_down"]].astype(float)
        if limits.notna().any():
            running, stopping = unit.p_nom * limits.fillna(1.0)
            left = -rise - running * on - stopping * (earlier - on)
            rows.append((left, (stopping * was_on - was) * first))
        return [(left[known], right[known]) for left, right in rows]

    def _storage_unit(self, name):
        unit = self.n.storage_units.loc[name]
        out, into, level = np.split(np.eye(3 * self.count), 3)
        levels = self._whole("StorageUnit", "state_of_charge", name)
        drawn = out / unit.efficiency_dispatch - into * unit.efficiency_store
        rows = [
            *((x, unit.p_nom) for x in (out, into)),
            *((-x, 0) for x in (out, into, level)),
            (level, unit.p_nom * unit.max_hours),
            *self._levels(
                *(level, drawn, levels, unit.standing_loss),
                *(unit.state_of_charge_initial, unit.cyclic_state_of_charge),
            ),
        ]
        delivery = self._delivery(self._bus(unit.bus)) @ (out - into)
        choices = _choices(rows, delivery, unit.marginal_cost * self.weights @ out)
        attrs = ("p_dispatch", "p_store", "state_of_charge")
        allocation = np.concatenate(
            [self._series("StorageUnit", a, name) for a in attrs]
        )
        return Trader(("StorageUnit", name), choices, allocation)

    def _store(self, name):
        store = self.n.stores.loc[name]
        out, level = np.split(np.eye(2 * self.count), 2)
        levels = self._whole("Store", "e", name)
        rows = [
            (-level, 0),
            (level, store.e_nom),
            *self._levels(
                level, out, levels, store.standing_loss, store.e_initial, store.e_cyclic
            ),
        ]
        delivery = self._delivery(self._bus(store.bus)) @ out
        choices = _choices(rows, delivery, store.marginal_cost * self.weights @ out)
        allocation = np.concatenate([self._series("Store", a, name) for a in "pe"])
        return Trader(("Store", name), choices, allocation)

    def _levels(self, level, drawn, levels, loss, initial, cyclic):
        elapsed = self.n.snapshot_weightings.stores[self.snapshots].to_numpy()
        kept, before = (1 - loss) ** elapsed, self._before
        if cyclic and not self.is_window:
            before, initial = np.roll(self._eye, 1, axis=0), 0.0
        elif cyclic or self.start:
            initial = kept[0] * levels[self.start - 1]
        balance = level - kept[:, None] * (before @ level) + elapsed[:, None] * drawn
        equal = [(balance, initial * self._eye[0])]
        if self.is_window:
            equal.append((level[-1:], levels[self.start + self.count - 1]))
        return [
            (sign * left, sign * right) for left, right in equal for sign in (1, -1)
        ]

    def _lines(self, name):
        line = self.n.lines.loc[name]
        delivery = self._delivery(
            self._bus(line.bus1) - self._bus(line.bus0),
            self._cycles[:, self.n.lines.index.get_loc(name)],
        )
        for hour, flow in enumerate(self._series("Line", "p0", name)):
            rows = [(np.array([[1.0], [-1.0]]), line.s_nom)]
            choices = _choices(rows, delivery[:, [hour]], np.zeros(1))
            yield Trader(("Line", name), choices, np.array([flow]))


def _choices(rows, delivery, cost):
    limits = [np.broadcast_to(right, len(left)) for left, right in rows]
    return Choices(
        np.vstack([left for left, _ in rows]), np.concatenate(limits), delivery, cost
    )
