"""The file of a study of the technology mix."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ems.studies.frame import Amount, Signed, Size, Study, require_distinct_names
from ems.studies.series import Series
from models.schema import Efficiency, Name, Section

MAX_BLOCKS = 48
Staircase = Annotated[tuple[tuple[Signed, Size], ...], Field(max_length=MAX_BLOCKS)]
Ends = Literal["cyclic", "half-full"]


class Generator(Section):
    """A technology that can run whenever it is needed."""

    name: Name
    """Unique among the technologies."""
    annuity_per_mw_year: Size
    """The investment's annuity plus fixed O&M."""
    variable_cost_per_mwh: Amount
    """Fuel plus variable O&M."""


class Store(Section):
    """A storage technology. One rating limits both charge and discharge."""

    name: Name
    """Unique among the technologies."""
    annuity_per_mw_year: Size
    """The annuity of its power, plus fixed O&M."""
    variable_cost_per_mwh: Amount = 0
    """On discharge; in the chronological model on charge too."""
    round_trip_efficiency: Efficiency = Field(ge=0.01)
    """All taken on charging."""
    energy_annuity_per_mwh_year: Amount = 0
    """The annuity of its energy capacity."""
    cycles_per_year: Size = 365
    """A guess at yearly discharge over energy capacity, which the duration-curve models need."""

    @property
    def discharge_cost_per_mwh(self) -> float:
        """With the energy capacity that each yearly MWh needs, but not its charging."""
        return self.variable_cost_per_mwh + self.energy_annuity_per_mwh_year / self.cycles_per_year


class Scenario(Section):
    """Give the renewables to take from the hourly demand, or the residual curve itself."""

    name: Name = "base"
    """Unique among the scenarios."""
    solar_mw: Amount = 0
    """Installed."""
    wind_mw: Amount = 0
    """Installed."""
    renewable_share: float | None = Field(default=None, ge=0, le=10)
    """In place of those: available renewable energy over demand, before any is spilled."""
    solar_to_wind: Amount = 1
    """MW of solar for each of wind, with `renewable_share` and both profiles."""
    slices: Staircase = ()
    """The curve as [MW, hours at that level], adding up to a year."""
    layers: Staircase = ()
    """The curve as [height in MW, hours present], from the bottom, which lasts all year."""

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        ways = self.solar_mw or self.wind_mw, self.renewable_share is not None, self.slices, self.layers
        if sum(map(bool, ways)) > 1:
            raise ValueError(
                "give only one of `slices`, `layers`, `renewable_share`, and `solar_mw` or `wind_mw`"
            )
        if any(upper[1] >= lower[1] or upper[0] < 0 for lower, upper in pairwise(self.layers)):
            raise ValueError(
                "each of the `layers` must be shorter than the last, and only the first below 0 MW"
            )
        hours = self.layers[0][1] if self.layers else sum(hours for _, hours in self.slices)
        if hours and not 8750 <= hours <= 8790:
            key = "the first of the `layers` lasts" if self.layers else "the `slices` last"
            raise ValueError(f"{key} {hours:g} hours, but a year has 8760; write each as [MW, hours]")
        return self


class Models(Section):
    """The models that are set side by side for hourly data."""

    block_count: int = Field(default=6, ge=1, le=MAX_BLOCKS)
    """Steps of the staircase."""
    explain: Literal["equal", "free"] = "free"
    """Whether the algorithm's steps are shown on blocks of equal or of free duration."""
    chronological: bool = True
    """Whether to solve the hours in order, which is the slowest model and the one to size by."""
    ends: Ends = "cyclic"
    """There, storage ends as it began: at a level of its own choice, or half full as Celis has it."""


class MixStudy(Study):
    """How much of each generator and storage technology to build, and why."""

    kind: Literal["technology-mix"]
    """Which study this is."""
    demand: Series | None = None
    """MW. Of a longer log, the first year is used."""
    solar: Series | None = None
    """Output for each MW installed."""
    wind: Series | None = None
    """Output for each MW installed."""
    models: Models = Models()
    """Settings for hourly data."""
    generators: tuple[Generator, ...] = Field(alias="generator", min_length=1, max_length=12)
    """The candidates."""
    stores: tuple[Store, ...] = Field(default=(), alias="storage", max_length=8)
    """The candidates."""
    scenarios: tuple[Scenario, ...] = Field(
        default=(Scenario(),), alias="scenario", min_length=1, max_length=8
    )
    """Each is solved alone."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_distinct_names("generator", [one.name for one in self.generators])
        require_distinct_names("storage", [one.name for one in self.generators + self.stores])
        require_distinct_names("scenario", [one.name for one in self.scenarios])
        for number, scenario in enumerate(self.scenarios, start=1):
            needs = {
                "demand": not (scenario.slices or scenario.layers or self.demand),
                "solar": scenario.solar_mw and not self.solar,
                "wind": scenario.wind_mw and not self.wind,
                "solar` or `wind": scenario.renewable_share and not (self.solar or self.wind),
            }
            for key, missing in needs.items():
                if missing:
                    raise ValueError(f"scenario[{number}] needs an hourly `{key}`; add it, or give `slices`")
        return self
