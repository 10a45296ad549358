"""The file of a microgrid sizing study."""

from math import prod
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from ems.control.recipes import RECIPES
from ems.studies.frame import Amount, Grid, Study
from ems.studies.site_case import SiteCase
from models.battery import Battery
from models.finance import Years
from models.genset import Genset
from models.renewables import Pv, Wind
from models.schema import Fraction, Name, Section
from models.site import Site

MAX_DESIGNS = 100_000
UNITS = {"pv": "kW", "wind": "kW", "battery": "kWh", "inverter": "kW", "genset": "kW"}
Asset = Pv | Wind | Battery | Genset


class Part(Section):
    """One thing to size. Prices are per kW, or per kWh for the battery."""

    asset: Name | None = None
    """The site's asset that it is a larger or smaller copy of. Default: the first of its kind."""
    sizes: Grid
    """The sizes to try; 0 leaves it out."""
    installed: Amount = 0
    """How much is there already. It needs no investment, and is replaced as if it were new."""
    price: Amount
    """The investment for each unit."""
    fixed_price: Amount = 0
    """What adding any costs, whatever the size."""
    replacement_price: Amount | None = None
    """For each unit, when it is worn out. Default: `price`."""
    upkeep_per_year: Amount = 0
    """For each unit."""
    life_years: float = Field(ge=0.1, le=1000)
    """Its life if use does not end it sooner."""

    def investment(self, size: float) -> float:
        return self.fixed_price + self.price * (size - self.installed) if size > self.installed else 0.0

    def replacement_cost(self, size: float) -> float:
        return size * (self.price if self.replacement_price is None else self.replacement_price)


class GensetPart(Part):
    """The genset to size. Prices are per kW."""

    life_h: float = Field(ge=100, le=1e9)
    """The running hours that wear it out."""


class Limits(Section):
    """What a design must achieve."""

    max_unserved_share: Fraction = 0.001
    """Of the demand."""
    min_renewable_share: Fraction = 0
    """Of the energy served."""


class Search(Section):
    """How designs are compared."""

    screening: Literal["tuned-rule", "load-following"] = "tuned-rule"
    """`tuned-rule` gives each design the cheaper of load following and a rule tuned on a good design."""
    finalists: int = Field(default=5, ge=0, le=200)
    """How many of the best are replayed in closed loop. With 0 the screening decides."""
    controller: str = "dp"
    """What runs them: dp, mpc, classic, load-following, cycle-charging, rule or tuned-rule."""

    @field_validator("controller")
    @classmethod
    def _can_run_a_site(cls, name: str) -> str:
        if name not in (known := [*RECIPES, "tuned-rule"]):
            raise ValueError(f"{name!r:.60} cannot run a site; use one of {', '.join(known)}")
        return name


class SizingStudy(SiteCase, Study):
    """Which sizes of PV, wind, battery and genset cost least. What has no table stays as the site has it."""

    years: Years
    """The project's life."""
    discount_rate: Fraction
    """Yearly and real, as prices are taken to stay as they are."""
    pv: Part | None = None
    """Sized by its peak power."""
    wind: Part | None = None
    """Sized by its rated power."""
    battery: Part | None = None
    """Sized by its capacity. Its power grows in step, unless there is an `inverter`."""
    inverter: Part | None = None
    """The battery's power, sized by `max_discharge_kw`."""
    genset: GensetPart | None = None
    """Sized by its rated power."""
    limits: Limits = Limits()
    """What a design must achieve."""
    search: Search = Search()
    """How designs are compared."""

    @model_validator(mode="after")
    def _fits_the_site(self) -> Self:
        site, count = self.site_file.site(), prod(len(part.sizes) for part in self.parts.values())
        if not self.parts:
            raise ValueError(f"there is nothing to size; add a table for one of {', '.join(UNITS)}")
        if count > MAX_DESIGNS:
            raise ValueError(
                f"these are {count:,} designs, and {MAX_DESIGNS:,} is the most; try fewer `sizes`"
            )
        if "currency" in self.model_fields_set and site.currency not in ("", self.currency):
            raise ValueError(
                f"`currency` is {self.currency} but the site's is {site.currency}; use one for both"
            )
        if self.inverter and not self.inverter.sizes[0]:
            raise ValueError("`inverter.sizes` must be above 0; a battery of size 0 leaves out both")
        assets = {kind: asset_of(site, kind, part) for kind, part in self.parts.items()}
        for kind, asset in assets.items():
            if isinstance(asset, Battery) and asset is not site.batteries[0]:
                raise ValueError(f"`{kind}.asset`: only the first battery is screened; list this one first")
        return self

    @property
    def parts(self) -> dict[str, Part]:
        return {kind: part for kind in UNITS if (part := getattr(self, kind))}


def asset_of(site: Site, kind: str, part: Part) -> Asset:
    table = "battery" if kind == "inverter" else kind
    assets: list[Asset] = [*site.renewables, *site.batteries, *site.gensets]
    fitting = {asset.name: asset for asset in assets if site.asset_kinds[asset.name] == table}
    if not fitting:
        raise ValueError(f"`{kind}`: the site has none to scale; add a [[{table}]] of any size to it")
    if part.asset and part.asset not in fitting:
        raise ValueError(f"`{kind}.asset`: the site has no such {table}; use one of {', '.join(fitting)}")
    return fitting[part.asset or next(iter(fitting))]
