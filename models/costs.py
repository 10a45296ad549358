"""The one place where cost is counted, from a trace."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from models.ageing.law import Layers
from models.arrays import Flags, Floats
from models.assets import lower
from models.assets.engine import Engine
from models.assets.store import Store
from models.site import Site
from models.snapshot import BUS, GRID
from models.trace import Trace

ITEMS = ("fuel", "starts", "maintenance", "wear", "energy", "demand", "unserved", "spill")
"""`energy` is grid imports less exports, and `demand` the grid's charge on the peak."""


@dataclass(frozen=True)
class Account:
    """Costs and what caused them, step by step."""

    costs: dict[str, Floats]
    fuel_l: Floats
    starts: Floats
    running_h: Floats
    light_load_h: Floats
    export_income: Floats
    """What exports earned. The cost of `energy` is net of it."""
    life_lost: dict[str, Floats] = field(default_factory=dict)
    """By battery."""

    @property
    def step_costs(self) -> Floats:
        return np.add.reduce(list(self.costs.values()))

    @property
    def cost(self) -> float:
        return float(self.step_costs.sum())


@dataclass(frozen=True)
class Carried:
    """What a trace of a few minutes cannot show, and a running controller knows."""

    layers_kwh: Mapping[str, Sequence[float]]
    """By battery, at the start."""
    peak_rise_kw: float
    """Of the billing period's highest import, during the trace."""


def life_lost(store: Store, trace: Trace, layers_kwh: Sequence[float] = ()) -> Floats:
    layers = Layers(store.law, store.capacity_kwh, trace.before[store.name, "soc"])
    layers.held_kwh = list(layers_kwh) or layers.held_kwh
    power_kw = store.battery.terminal_series_kw(trace[store.name, "power_kw"])
    return store.law.life_lost(power_kw, trace[store.name, "soc"], trace.hours, layers)


def burnt_l(engine: Engine, trace: Trace) -> Floats:
    """As it was measured, or else by the engine's curve."""
    if (measured := trace.series.get((engine.name, "fuel_l_per_h"))) is not None:
        return measured * trace.hours
    return trace[engine.name, "running"] * trace.hours * engine.fuel_l_per_h(trace[engine.name, "power_kw"])


def started_in(trace: Trace, name: str) -> Flags:
    return np.asarray((trace[name, "running"] > 0) & (trace.previous((name, "running")) == 0))


def unserved_kw(trace: Trace) -> Floats:
    """Demand that was cut off, and demand that was put off and never made up."""
    missed_kw = (values for (_, quantity), values in trace.series.items() if quantity == "missed_kw")
    return sum(missed_kw, trace[BUS, "unserved_kw"])


def account(site: Site, trace: Trace, ageing: str | None = None, carried: Carried | None = None) -> Account:
    """`ageing` prices wear by another model than each battery's own."""
    costs = {item: np.zeros(len(trace)) for item in ITEMS}
    fuel_l, starts, running_h, light_load_h, export_income = np.zeros((5, len(trace)))
    assets = lower(site, ageing) if ageing else site.assets
    for engine in assets.engines:
        running, power_kw = trace[engine.name, "running"], trace[engine.name, "power_kw"]
        hours = running * trace.hours
        started = started_in(trace, engine.name)
        fuel_l += burnt_l(engine, trace)
        starts += started
        running_h += hours
        light_load_h += hours * (power_kw < engine.light_kw - 1e-6)
        costs["starts"] += started * engine.start_cost
        costs["maintenance"] += hours * (engine.upkeep_per_h + engine.soot_per_h(power_kw))
    for load in assets.flexible:
        if load.start_cost and (load.name, "running") in trace.series:
            costs["starts"] += started_in(trace, load.name) * load.start_cost
    costs["fuel"] = fuel_l * site.prices.fuel_per_l
    layers_kwh = carried.layers_kwh if carried else {}
    life = {store.name: life_lost(store, trace, layers_kwh.get(store.name, ())) for store in assets.stores}
    for store in assets.stores:
        costs["wear"] += life[store.name] * store.battery.replacement_cost
    if site.grid:
        grid_kw = trace[GRID, "power_kw"]
        price = np.where(grid_kw > 0, trace[GRID, "import_per_kwh"], trace[GRID, "export_per_kwh"])
        costs["energy"] = grid_kw * trace.hours * price + site.tariff.tier_costs(trace)
        export_income = -np.minimum(grid_kw, 0.0) * trace.hours * price
        rises_kw = (
            carried.peak_rise_kw * trace.hours / trace.hours.sum()
            if carried
            else site.tariff.peak_rises_kw(trace)
        )
        costs["demand"] = rises_kw * site.grid.demand_charge_per_kw
    costs["unserved"] = unserved_kw(trace) * trace.hours * site.prices.unserved_per_kwh
    costs["spill"] = trace[BUS, "spill_kw"] * trace.hours * site.prices.spill_per_kwh
    return Account(costs, fuel_l, starts, running_h, light_load_h, export_income, life)
