"""Turns cycles into the record's steps: what the plant did in each five minutes, and what that cost."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from drivers.record import label_of
from drivers.record.schema import STEP_S
from ems.control.situation import Situation
from models.costs import account, unserved_kw
from models.recorder import Recorder
from models.site import Site
from models.snapshot import BUS, FUEL, GRID, Commands, Point
from models.timing import HOUR_S
from models.trace import Trace

_MOST_TURNS = 64
_ROW_S = 60.0


class Books:
    """The open planning step is priced afresh as it grows, since the demand charge is on its mean."""

    def __init__(self, site: Site, on_step: Callable[[float, dict[str, Any]], None]) -> None:
        self._site, self._on_step = site, on_step
        self._before: dict[Point, float] = {}
        self._turns: dict[str, list[float]] = {battery.name: [] for battery in site.batteries}
        """The SoC's turning points that no full cycle has yet closed. Wear by depth depends on them."""
        self._billing_period = -1
        self._recorder: Recorder | None = None
        self._booked: dict[str, float] = {}
        self._booked_rows = 0
        self._slot: tuple[float, float] | None = None
        self._end_s = 0.0
        self._measured: dict[Point, list[float]] = {}
        self._usual_kw: dict[str, float] = {}
        """Demand as it was last measured, which is all that is known of a load that is cut off."""
        self._spot_per_kwh = 0.0
        self._prices: dict[Point, float] = {}

    def add(self, now: Situation, sent: Commands, outside: Mapping[Point, float], seconds: float) -> None:
        """Count a cycle as lasting `seconds`. `outside` has the weather and the spot price."""
        site, start_s = self._site, now.time_s
        if not any(reading.quality == "good" for reading in now.snapshot.readings.values()):
            return
        if abs(start_s - self._end_s) > _ROW_S:
            self.close()
        values, measured = self._flows(now, sent, seconds), _measured(now) | dict(outside)
        self._spot_per_kwh = outside.get((GRID, "spot_per_kwh"), self._spot_per_kwh)
        self._end_s = start_s + seconds
        while start_s < self._end_s - 1e-6:
            slot = (site.steps.number(start_s), (start_s + 1e-6) // STEP_S)
            if slot != self._slot or self._recorder is None:
                self._open(slot, start_s, values)
            assert self._recorder
            end_s = min(self._end_s, start_s + site.steps.left_s(start_s), (slot[1] + 1) * STEP_S)
            key = (slot, start_s // _ROW_S, *(values[genset.name, "running"] for genset in site.gensets))
            self._recorder.add(start_s, (end_s - start_s) / HOUR_S, values | self._prices, key)
            for point, value in measured.items():
                sums = self._measured.setdefault(point, [0.0, 0.0])
                sums[0], sums[1] = sums[0] + value * (end_s - start_s), sums[1] + end_s - start_s
            start_s = end_s
        if self._slot and self._end_s >= (self._slot[1] + 1) * STEP_S - 1e-6:
            self._book()

    def close(self) -> None:
        """Book what is open, and carry over what the next planning step starts from."""
        self._book()
        if self._recorder is None:
            return
        trace, self._recorder, self._booked, self._booked_rows = self._recorder.trace(), None, {}, 0
        for name, turns in self._turns.items():
            for soc in trace[name, "soc"].tolist():
                _follow(turns, soc)
        self._before |= {(g.name, "running"): trace[g.name, "running"].item(-1) for g in self._site.gensets}
        if self._site.grid:
            import_kw = trace.energy_kwh(trace[GRID, "power_kw"].clip(min=0)) / float(trace.hours.sum())
            self._before[GRID, "peak_kw"] = max(self._before.get((GRID, "peak_kw"), 0.0), import_kw)

    def state(self) -> dict[str, Any]:
        return {
            "turns": {name: list(turns) for name, turns in self._turns.items()},
            "peak_kw": self._before.get((GRID, "peak_kw"), 0.0),
            "billing_period": self._billing_period,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self._turns = {name: list(map(float, state["turns"].get(name, ()))) for name in self._turns}
        self._before[GRID, "peak_kw"], self._billing_period = float(state["peak_kw"]), state["billing_period"]

    def _open(self, slot: tuple[float, float], start_s: float, values: Mapping[Point, float]) -> None:
        site, instant = self._site, np.array([start_s])
        if self._slot and slot[0] == self._slot[0]:
            self._book()
        else:
            self.close()
        self._slot = slot
        if site.grid:
            buy, sell = site.grid.prices_per_kwh(instant, site.timezone, self._spot_per_kwh)
            self._prices = {(GRID, "import_per_kwh"): buy.item(), (GRID, "export_per_kwh"): sell.item()}
            if (period := int(site.grid.billing_period(instant, site.timezone)[0])) != self._billing_period:
                self._billing_period, self._before[GRID, "peak_kw"] = period, 0.0
        if self._recorder is None:
            for genset in site.gensets:
                self._before.setdefault((genset.name, "running"), values[genset.name, "running"])
            for name, turns in self._turns.items():
                turns[:] = turns or [values[name, "soc"]]
            self._recorder = Recorder(
                self._before | {(n, "soc"): turns[0] for n, turns in self._turns.items()}
            )

    def _book(self) -> None:
        trace = self._recorder.trace() if self._recorder else None
        if trace is None or len(trace) == self._booked_rows:
            return
        new, sums = slice(self._booked_rows, None), self._sums(trace)
        hours = trace.hours[new]
        means = {
            point: values[-1] if point[1] in ("soc", "level_l") else values[new] @ hours / hours.sum()
            for point, values in trace.series.items()
        }
        means |= {point: total / seconds for point, (total, seconds) in self._measured.items()}
        # Guesses may price a step, but a replay must not take them for measurements.
        guessed = {
            point for point in means if point[1] in ("power_kw", "available_kw")
        } - self._measured.keys()
        step = {
            label_of(point): round(float(mean), 5) for point, mean in means.items() if point not in guessed
        }
        step |= {name: float(f"{total - self._booked.get(name, 0.0):.9g}") for name, total in sums.items()}
        self._booked, self._booked_rows, self._measured = sums, len(trace), {}
        self._on_step(trace.time_s[new].item(0), step)

    def _sums(self, trace: Trace) -> dict[str, float]:
        site, led_in = self._site, self._led_in(trace)
        books, own = account(site, led_in), slice(len(led_in) - len(trace), None)
        per_row = {f"cost_{item}": costs for item, costs in books.costs.items()}
        per_row |= {name: getattr(books, name) for name in ("fuel_l", "starts", "running_h", "light_load_h")}
        if main := site.assets.main_store:
            per_row["life_lost"] = books.life_lost[main.name]
        sums = {name: float(values[own].sum()) for name, values in per_row.items()}
        sums["cost_demand"] = float(books.costs["demand"].sum())
        grid_kw = trace.total([GRID] if site.grid else [], "power_kw")
        powers_kw = {
            "load_kwh": trace.total([load.name for load in site.loads], "demand_kw"),
            "unserved_kwh": unserved_kw(trace),
            "spill_kwh": trace[BUS, "spill_kw"],
            "renewable_kwh": trace.total([source.name for source in site.renewables], "power_kw"),
            "genset_kwh": trace.total([genset.name for genset in site.gensets], "power_kw"),
            "import_kwh": grid_kw.clip(min=0),
            "export_kwh": -grid_kw.clip(max=0),
        }
        energies = {name: trace.energy_kwh(power_kw) for name, power_kw in powers_kw.items()}
        return {"hours": float(trace.hours.sum())} | sums | energies

    def _led_in(self, trace: Trace) -> Trace:
        """With steps of no length in front, which take each battery through its open turning points."""
        count = max(map(len, self._turns.values()), default=0)
        series = {p: np.append(np.full(count, trace.before.get(p, 0.0)), v) for p, v in trace.series.items()}
        for name, turns in self._turns.items():
            series[name, "soc"][count - len(turns) : count] = turns
        time_s = np.append(np.full(count, trace.time_s[0]), trace.time_s)
        return Trace(time_s, np.append(np.zeros(count), trace.hours), series, trace.before)

    def _flows(self, now: Situation, sent: Commands, seconds: float) -> dict[Point, float]:
        """One row of a `Trace`."""
        site, read = self._site, now.snapshot.value
        powered = [asset.name for asset in (*site.gensets, *site.batteries, *site.renewables)]
        row = {
            (name, "power_kw"): read(name, "power_kw") or 0.0 for name in powered + [GRID] * bool(site.grid)
        }
        row |= {(sequence.engine.name, "running"): float(sequence.running) for sequence in now.sequences}
        row |= {(name, "soc"): live.soc for name, live in now.state.stores.items()}
        row[BUS, "unserved_kw"] = row[BUS, "spill_kw"] = 0.0
        for name, available_kw in now.flows.available_kw.items():
            row[name, "available_kw"] = available_kw
            row[BUS, "spill_kw"] += max(available_kw - row[name, "power_kw"], 0.0)
        for name, guess_kw in now.flows.demand_kw.items():
            usual_kw = self._usual_kw[name] = now.flows.measured.get(
                (name, "demand_kw"), self._usual_kw.get(name, guess_kw)
            )
            row[name, "shift"] = sent.orders.get((name, "shift"), 1.0)
            row[name, "demand_kw"] = usual_kw * row[name, "shift"]
            if sent.value(name, "connect") == 0 or read(BUS, "frequency_hz") == 0:
                row[BUS, "unserved_kw"] += row[name, "demand_kw"]
        for load in site.assets.flexible:
            live = now.state.flexible[load.name]
            if load.gauge:
                row[load.gauge], row[load.setting] = live.level, float(bool(live.setting))
            else:
                row[load.name, "missed_kw"] = live.missed_kwh * HOUR_S / max(seconds, 1e-6)
        return row | ({(FUEL, "level_l"): now.state.fuel_l} if site.fuel_tank else {})


def _measured(now: Situation) -> dict[Point, float]:
    """What a replay needs. Demand is as it would have been without shifting."""
    measured = {
        (asset, "usual_kw" if quantity == "demand_kw" else quantity): value
        for (asset, quantity), value in now.flows.measured.items()
    }
    for (asset, quantity), (value, _, quality) in now.snapshot.readings.items():
        if quantity == "power_kw" and quality == "good":
            measured[asset, quantity] = value
    for load in now.site.assets.flexible:
        if load.gauge:
            measured.setdefault(load.driver, load.usual_driver)
    return measured | ({(GRID, "available"): float(now.flows.grid_up)} if now.site.grid else {})


def _follow(turns: list[float], soc: float) -> None:
    """Add a SoC, and take out each cycle that it closes, as rainflow counting does."""
    if len(turns) > 1 and (turns[-1] - turns[-2]) * (soc - turns[-1]) >= 0:
        turns[-1] = soc
    elif not turns or soc != turns[-1]:
        turns.append(soc)
    while len(turns) > 3 and abs(turns[-2] - turns[-3]) <= min(
        abs(turns[-1] - turns[-2]), abs(turns[-3] - turns[-4])
    ):
        del turns[-3:-1]
    del turns[:-_MOST_TURNS]
