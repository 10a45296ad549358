"""All that a planner is told. It can be pickled, to reach a worker process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

from ems.planning.plan import Plan
from models.conditions import Conditions
from models.snapshot import Point
from models.timing import Window


@dataclass(frozen=True, slots=True)
class BatteryState:
    soc: float
    capacity_kwh: float
    sigma: float = 0.0
    charge_limit_kw: float = inf
    """What its BMS allows now."""
    discharge_limit_kw: float = inf
    since_full_s: float = 0.0
    absorbed_s: float = 0.0
    """How long it has now been full."""
    layers_kwh: tuple[float, ...] = ()
    """For wear by cycle depth."""
    model_fits: bool = True
    """False while its voltage contradicts the model that the SoC is estimated with."""


@dataclass(frozen=True, slots=True)
class GensetState:
    running: bool = False
    must_run_s: float = 0.0
    must_rest_s: float = 0.0
    """Until it may start: its rest time, or the time for which it is out of service."""
    booked: tuple[Window, ...] = ()
    """Maintenance beyond what the site file lists."""


@dataclass(frozen=True, slots=True)
class SiteState:
    """What carries over from one plan to the next. Tuples are in the site's order."""

    batteries: tuple[BatteryState, ...]
    gensets: tuple[GensetState, ...]
    fuel_l: float = inf
    water_l: Mapping[str, float] = field(default_factory=dict)
    pumping: Mapping[str, bool] = field(default_factory=dict)
    owed_kwh: Mapping[str, float] = field(default_factory=dict)
    """By load: energy put off in the present control period and not yet made up."""
    peak_kw: float = 0.0
    """The billing period's highest import."""
    grid_up: bool = True


@dataclass(frozen=True)
class PlanRequest:
    start_s: float
    """The start of the present planning step."""
    state: SiteState
    history: Conditions
    """Whole planning steps up to `start_s`. Renewables also have `curtailed`, as a share of the step."""
    present: Mapping[Point, float]
    """Demand, availability and water use as measured now, where they are known."""
    weather: Conditions | None = None
    spot: Conditions | None = None
    """Spot prices, as far as they have been published."""
    previous: Plan | None = None


@dataclass(frozen=True)
class PlanOptions:
    """What a caller may set in place of the site's own settings."""

    method: str = "mpc"
    """`mpc`, or `dp` for the dynamic programme alone."""
    ageing: str | None = None
    forecast: str | None = None
    final_soc: float | None = None
    horizon_h: float | None = None
    prove_gap: float | None = None
    """Search the whole horizon, with no limit on nodes, until this gap is proven."""
    time_limit_s: float = inf
    """Simulations leave it off, as a clock would make them unrepeatable."""
