"""The file of a study of storage for a wind farm."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ems.studies.frame import Amount, Grid, Size, Study
from ems.studies.series import Series
from models.schema import Curve, Efficiency, Fraction, Section

MAX_SIZES = 2000
MAX_DURATIONS = 48
Dispatch = Literal["optimal", "rule"]
Objective = Literal["net", "published"]

_PRESET_KEYS = (
    "round_trip_efficiency",
    "depth_of_discharge",
    "life_years",
    "energy_cost_per_kwh",
    "power_cost_per_kw",
    "om_per_kw_year",
)
# Bilbao's (2013) survey, in dollars of 2012, at the middle of each range.
_PRESETS = {
    "sodium-sulphur": (0.80, 0.9, 16, 534, 3000, 14),
    "lithium-ion": (0.83, 0.8, 15, 1500, 1500, 10),
    "nickel-cadmium": (0.72, 1, 16.5, 1197, 600, 15),
    "lead-acid": (0.75, 0.75, 10, 300, 450, 10),
    "vanadium-flow": (0.765, 1, 15, 630, 3200, 28),
    "zinc-bromine-flow": (0.75, 1, 9, 400, 2000, 26),
}


class Farm(Section):
    """Give `output` or `speed`."""

    output: Series | None = None
    """The farm's power in MW."""
    speed: Series | None = None
    """Wind speed in m/s."""
    turbines: int = Field(default=1, ge=1, le=100_000)
    """How many turbines see that speed."""
    power_curve: Curve | None = None
    """One turbine's points [m/s, kW]; nothing beyond the last. Default: Bilbao's fit to a 2 MW Vestas V90."""
    measured_height_m: Size | None = None
    """The height of the measured speed, if it is not the hub's."""
    hub_height_m: Size | None = None
    """The height to correct it to."""
    shear_exponent: Fraction = 0.14
    """0.14 on a flat coast, 0.2 in farmland, 0.25 to 0.4 in a city."""
    export_limit_mw: Size | None = None
    """Output above it is lost unless it is stored."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.output is None) == (self.speed is None):
            raise ValueError("give one of `output` and `speed`")
        if self.output and (idle := self.model_fields_set - {"output", "export_limit_mw"}):
            raise ValueError(
                f"`{min(idle)}` goes with `speed`; remove it, and use `output.scale` for a larger farm"
            )
        if (self.measured_height_m is None) != (self.hub_height_m is None):
            raise ValueError("give both `measured_height_m` and `hub_height_m`, or neither")
        return self


class Battery(Section):
    """The technology. Give a round trip, or an efficiency for each direction."""

    preset: str | None = None
    """Fills unset keys with figures of 2012: sodium-sulphur, lithium-ion, nickel-cadmium, lead-acid,
    vanadium-flow or zinc-bromine-flow."""
    round_trip_efficiency: Efficiency | None = Field(default=None, ge=0.01)
    """Its square root applies each way."""
    charge_efficiency: Efficiency | None = Field(default=None, ge=0.01)
    """From the farm into store."""
    discharge_efficiency: Efficiency | None = Field(default=None, ge=0.01)
    """From store to the grid."""
    depth_of_discharge: Efficiency = Field(default=1, ge=0.01)
    """The share of its energy that may be used."""
    life_years: float = Field(ge=0.1, le=100)
    """Over which the investment is spread."""
    cycle_life: Size | None = None
    """Full cycles that it lasts. The report warns if the dispatch needs more."""
    power_cost_per_kw: Amount
    """Investment in power."""
    energy_cost_per_kwh: Amount
    """Investment in energy."""
    balance_of_plant_per_kw: Amount = 0
    """Further investment in power."""
    om_per_kw_year: Amount = 0
    """Operation and maintenance."""

    @property
    def efficiencies(self) -> tuple[float, float]:
        """Of charge and of discharge."""
        one_way = math.sqrt(self.round_trip_efficiency or 1)
        return self.charge_efficiency or one_way, self.discharge_efficiency or one_way

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(name := given.get("preset"), str):
            return given
        if name not in _PRESETS:
            raise ValueError(f"`preset` cannot be {name!r:.60}; write one of {', '.join(_PRESETS)}")
        preset = dict(zip(_PRESET_KEYS, _PRESETS[name], strict=True), balance_of_plant_per_kw=100)
        if "charge_efficiency" in given:
            del preset["round_trip_efficiency"]
        return preset | given

    @model_validator(mode="after")
    def _losses_given_once(self) -> Self:
        each_way = sum(value is not None for value in (self.charge_efficiency, self.discharge_efficiency))
        if each_way != (0 if self.round_trip_efficiency else 2):
            raise ValueError(
                "give `round_trip_efficiency`, or both `charge_efficiency` and `discharge_efficiency`"
            )
        return self


class Search(Section):
    """Every pair of power and duration is tried."""

    power_mw: Grid
    """A number, a list or `{ from, to, step }`."""
    duration_h: Grid
    """Energy over power, written likewise."""
    dispatch: Dispatch = "optimal"
    """The best schedule there is, or the daily rule. The other is shown beside it."""
    objective: Objective = "net"
    """`net` counts the sales lost by charging. `published` takes that energy as free, as Bilbao does."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if (sizes := len(self.power_mw) * len(self.duration_h)) > MAX_SIZES:
            raise ValueError(f"these are {sizes:,} sizes, and {MAX_SIZES:,} is the most; take longer steps")
        if len(self.duration_h) > MAX_DURATIONS:
            raise ValueError(f"`duration_h` has more than {MAX_DURATIONS} values; take a longer step")
        return self


class BreakEven(Section):
    """The costs at which the search is repeated."""

    power_cost_per_kw: Grid = tuple(range(50, 1351, 100))
    """The map's rows."""
    energy_cost_per_kwh: Grid = tuple(range(200, 401, 50))
    """Its columns."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if len(self.power_cost_per_kw) * len(self.energy_cost_per_kwh) > MAX_SIZES:
            raise ValueError(f"the map has more than {MAX_SIZES:,} cells; take longer steps")
        return self


class WindStudy(Study):
    """Which battery earns most by moving a wind farm's output from cheap hours to dear ones."""

    kind: Literal["wind-storage"]
    """Which study this is."""
    discount_rate: Fraction
    """Yearly."""
    capacity_credit_per_kw_year: Amount = 0
    """Income for the battery's firm power."""
    sensitivity_factors: tuple[Annotated[float, Field(ge=0.1, le=10)], ...] = Field(
        default=(0.6, 0.8, 1.2, 1.4), max_length=8
    )
    """Each input in turn is multiplied by these. The nearest on each side of 1 give the ranking."""
    price: Series
    """Spot price per MWh. With a log of several years, results are the yearly mean."""
    farm: Farm
    """The wind farm."""
    battery: Battery
    """The storage technology."""
    search: Search
    """The candidates."""
    break_even: BreakEven = BreakEven()
    """The map of profit against costs."""
