"""All that a planner is told. It can be pickled, to reach a worker process."""

from dataclasses import dataclass
from math import inf
from pathlib import Path

from ems.forecast.observations import Observations
from ems.planning.plan import Plan
from models.snapshot import Point
from models.state import SiteState


@dataclass(frozen=True, kw_only=True)
class PlanRequest(Observations):
    state: SiteState
    previous: Plan | None = None
    cycle_s: float = inf
    """How soon the controller could ask again."""
    lost_levers: frozenset[Point] = frozenset()
    """Those that have no effect now. The plan is made for the site without them."""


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
    """Stretch the MILP over the whole horizon, on the mean forecast, and search until this gap is proven."""
    time_limit_s: float = inf
    """Simulations leave it off, as a clock would make them unrepeatable."""
    levels: int | None = None
    """Of stored energy, at which the dynamic programme keeps its values."""
    ends_s: float = inf
    """Nothing after this instant counts."""
    counts_left: bool = False
    """Except what is left in stores and tanks then."""
    blind: bool = False
    """The stores' setpoints will stand whatever the step brings, so every surprise lands on the grid."""
    model_file: Path | None = None
    """Where to write the MILP."""
