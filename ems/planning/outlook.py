"""Everything that one plan faces, step by step. Both planners read it and nothing else."""

from dataclasses import dataclass, is_dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ems.planning.penalties import Penalties
from models.arrays import Flags, Floats, Integers
from models.assets import Assets
from models.assets.engine import BALANCING_SHARE, Engine
from models.assets.flexible import Envelope, FlexibleLoad
from models.assets.store import Store
from models.site import Site
from models.snapshot import FUEL, GRID, Point
from models.state import SiteState
from models.tariff import TierCount

_CHANGE_SHARE = 0.01
_QUIET_START_H = 0.5
"""A start in quiet time is taken to disturb as much as running for this long."""


@dataclass(frozen=True)
class NetLoad:
    """Usual demand and standby, less sun and wind. Flexible loads come on top."""

    mean_kw: Floats
    surprise_kw: Floats
    """Equally likely departures from the mean, from low to high: one row each."""
    course_kw: Floats
    """The departures of a few whole futures, from bright to dull."""
    band_kw: Floats
    """The 10 % and 90 % quantiles."""
    correlation: Floats
    """Of each step's surprise with the next one's."""
    renewable_kw: Floats
    """What can be spilled. An idle turbine's own consumption cannot."""
    limitable_kw: Floats


@dataclass(frozen=True)
class ConverterOutlook:
    sun_kw: Floats
    """What its DC-coupled sources are expected to have."""
    sun_per_surprise: Floats
    """How that goes with a surprise in the net load."""
    most_dc_kw: Floats

    def surprised_kw(self, surprise_kw: Floats) -> Floats:
        return np.maximum(self.sun_kw + self.sun_per_surprise * surprise_kw, 0.0)


class TierStretch(NamedTuple):
    """A count of the tariff's tiers that some of the steps add to."""

    tier_count: TierCount
    drawn_kwh: float


@dataclass(frozen=True)
class GridOutlook:
    up: Flags
    """On the likeliest course."""
    scheduled: Flags
    """No outage is planned."""
    fails: Floats
    """The chance that it fails unannounced between this step and the next."""
    returns: Floats
    max_import_kw: float
    max_export_kw: float
    import_per_kwh: Floats
    """Before tiers."""
    export_per_kwh: Floats
    bill: Integers
    """The step's billing period, counted from the present one."""
    paid_peak_kw: Floats
    """A peak up to this adds nothing to that period's demand charge."""
    charges_peak: Flags
    """The step touches a demand window."""
    interval_gone: Floats
    """In the rest of a demand interval that has begun: the time gone by, over the time that is left."""
    interval_drawn_kw: Floats
    """The energy drawn in the time gone by, over the time that is left."""
    tier_stretches: tuple[TierStretch, ...]
    tier_stretch: Integers
    """Which of them the step adds to, or -1."""
    tier_per_kwh: Floats
    """What the tiers add to the price of one more kWh."""

    @classmethod
    def absent(cls, steps: int) -> "GridOutlook":
        never, nothing, zero = np.zeros(steps, dtype=bool), np.zeros(steps), np.zeros(steps, dtype=np.int64)
        return cls(
            up=never,
            scheduled=never,
            fails=nothing,
            returns=nothing,
            max_import_kw=0.0,
            max_export_kw=0.0,
            import_per_kwh=nothing,
            export_per_kwh=nothing,
            bill=zero,
            paid_peak_kw=nothing,
            charges_peak=~never,
            interval_gone=nothing,
            interval_drawn_kw=nothing,
            tier_stretches=(),
            tier_stretch=zero - 1,
            tier_per_kwh=nothing,
        )

    @property
    def buy_per_kwh(self) -> Floats:
        return self.import_per_kwh + self.tier_per_kwh

    @property
    def free_import_kw(self) -> Floats:
        """What adds nothing to the demand charge."""
        return self.import_within_kw(self.paid_peak_kw)

    def import_within_kw(self, peak_kw: Floats) -> Floats:
        """The most that can be drawn without passing a peak."""
        within_kw = (peak_kw * (1 + self.interval_gone) - self.interval_drawn_kw).clip(min=0)
        return np.where(self.charges_peak, within_kw, self.max_import_kw)

    def peak_from_kw(self, import_kw: Floats) -> Floats:
        """The peak that an import would set."""
        return self.charges_peak * (import_kw + self.interval_drawn_kw) / (1 + self.interval_gone)


@dataclass(frozen=True)
class Reserves:
    power_kw: Floats
    """Headroom over the net load."""
    kept_kwh: Floats
    """What the main store keeps for a failed start, whenever the grid alone could not carry the load."""
    firm_kw: dict[str, Floats]
    """What each store can add to it. Negative where its inverter cannot even pass the sun."""
    bridge_h: float
    """For how long a store must be able to give its share of the headroom."""
    is_kept: bool


@dataclass(frozen=True)
class Outlook:
    """The last axis of every array is the step. Maps are by asset name."""

    site: Site
    assets: Assets
    state: SiteState
    time_s: Floats
    hours: Floats
    planned: int
    """How many steps lie within the horizon."""
    is_open_ended: bool
    """What is left after the last step has a worth."""
    discount: Floats
    """Of the next step's costs against this one's."""
    blind: bool
    expected: dict[Point, Floats]
    """The mean forecast of each series."""
    net: NetLoad
    converter: ConverterOutlook | None
    grid: GridOutlook
    reserves: Reserves
    may_run: dict[str, Flags]
    must_run: dict[str, Flags]
    quiet: dict[str, Flags]
    delivered_l: Floats
    max_charge_kw: dict[str, Floats]
    max_discharge_kw: dict[str, Floats]
    floors_kwh: dict[str, dict[str, Floats]]
    envelopes: dict[str, Envelope]
    switch_gain: float
    """What starting or stopping an engine now must save."""
    holding_kw: dict[str, float]
    """The setpoints that stores now hold."""
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.hours)

    @property
    def change_per_kwh(self) -> float:
        """What changing one of those setpoints must save."""
        return _CHANGE_SHARE * float(np.abs(self.grid.buy_per_kwh[0]))

    def stored_kwh(self, store: Store) -> float:
        return self.state.stores[store.name].soc * store.capacity_kwh

    def is_held_back(self, engine: Engine, grid_up: Flags) -> Flags:
        """Whether it may run only to keep the supply."""
        return self.quiet[engine.name] | self.assets.spared(engine, self.may_run, grid_up)

    def steering_per_h(self, engine: Engine, grid_up: Flags) -> Floats:
        """What a plan adds to a running hour, to spare the engine or its neighbours. It is no cost."""
        usual_per_h = float(engine.cost_per_h(np.array(engine.min_kw + engine.rated_kw) / 2))
        balancing_per_h = BALANCING_SHARE * usual_per_h * self.state.engines[engine.name].is_ahead
        return self._held_per_h * self.is_held_back(engine, grid_up) + balancing_per_h

    def steering_per_start(self, engine: Engine) -> Floats:
        """Without it, a plan would split a run in quiet time to save a few minutes of it."""
        return np.where(self.quiet[engine.name], self._held_per_h * _QUIET_START_H, 0.0)

    @property
    def _held_per_h(self) -> float:
        """More than any reserve is worth. It is the same for all, or a small set would run for longer."""
        return Penalties.of(self.site).limit_per_kwh_h * max(e.rated_kw for e in self.assets.engines)

    def driver(self, load: FlexibleLoad) -> Floats:
        return self.expected[load.driver] if load.driver else np.zeros(len(self))

    def kept_kwh(self, grid_up: Flags) -> Floats:
        return self.reserves.kept_kwh * (~grid_up | (self.net.mean_kw > self.grid.max_import_kw))

    def uncovered_kw(self, grid_up: Flags) -> Floats:
        """What engines and stores must be able to give, before flexible loads."""
        shut_in_kw = sum(np.maximum(-firm_kw, 0.0) for firm_kw in self.reserves.firm_kw.values())
        return self.net.mean_kw + self.reserves.power_kw + shut_in_kw - self.grid.max_import_kw * grid_up

    def firm_kw(self, store: Store) -> Floats:
        return np.maximum(self.reserves.firm_kw[store.name], 0.0)

    def given_kw(self, store: Store, power_kw: Floats) -> Floats:
        """What the bus gets from a store at these powers, on the mean forecast."""
        converter, ahead = self.assets.converter, self.converter
        if not (converter and ahead and store is self.assets.main_store):
            return power_kw
        return converter.given_series_kw(power_kw, ahead.sun_kw, ahead.most_dc_kw)

    def paying(self, peak_kw: Floats) -> "Outlook":
        """With these peaks taken as paid."""
        return replace(self, grid=replace(self.grid, paid_peak_kw=peak_kw))

    def first(self, steps: int) -> "Outlook":
        return _cut(self, np.s_[..., :steps]) if steps < len(self) else self

    def before(self) -> dict[Point, float]:
        """The state as a trace wants it."""
        state = self.state
        before = {(name, "soc"): live.soc for name, live in state.stores.items()}
        before |= {(name, "running"): float(live.running) for name, live in state.engines.items()}
        for load in self.assets.flexible:
            if load.gauge:
                before[load.gauge] = load.reading_of(state.flexible[load.name].level)
                before[load.name, "running"] = float(state.flexible[load.name].running)
        before |= {(GRID, count.key): drawn_kwh for count, drawn_kwh in self.grid.tier_stretches}
        return before | {(FUEL, "level_l"): state.fuel_l, (GRID, "peak_kw"): state.peak_kw}


def _cut(whole: Any, part: Any) -> Any:
    """A copy of a map or a dataclass, with that part of every array in it."""
    if isinstance(whole, dict):
        cut = values = whole.copy()
    else:
        # A frozen class's own `__init__` would take longer than all the rest.
        cut = object.__new__(type(whole))
        (values := vars(cut)).update(vars(whole))
    for key, value in values.items():
        kind: Any = type(value)
        if kind is np.ndarray:
            values[key] = value[part]
        elif _holds_steps(kind):
            values[key] = _cut(value, part)
    return cut


@cache
def _holds_steps(kind: Any) -> bool:
    return kind is dict or (is_dataclass(kind) and kind not in (SiteState, Assets))
