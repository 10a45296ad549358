"""The five general kinds of asset, into which a site's tables are lowered once.

Control, forecasts, plans and accounts know only these. A new table in the site file needs a line in `lower`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from math import inf
from operator import or_
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from models.arrays import Flags
from models.assets.appliance import Appliance
from models.assets.converter import Converter
from models.assets.engine import Engine
from models.assets.flexible import FlexibleLoad, ShiftedDemand, WaterTank
from models.assets.source import Source
from models.assets.store import Store
from models.assets.task import Task
from models.assets.thermal import ThermalStore
from models.flexible import Band, Flexible
from models.genset import FuelTank
from models.grid import Grid
from models.loads import Load

if TYPE_CHECKING:
    from models.site import Site

Truth = TypeVar("Truth", bool, Flags)
_LEAST_BRIDGE_S = 300.0
_MOST_OVERSIZED = 2.0
_ALIKE_WITHIN = 0.35
"""Of the price of energy: how far two stores' costs of cycling a kWh may differ, for them to work as one."""


@dataclass(frozen=True)
class Assets:
    engines: tuple[Engine, ...]
    stores: tuple[Store, ...]
    sources: tuple[Source, ...]
    flexible: tuple[FlexibleLoad, ...]
    grid: Grid | None
    converter: Converter | None
    loads: tuple[Load, ...]
    """The demand that they all serve."""
    fuel_tank: FuelTank | None
    standby_kw: float
    usual_per_kwh: float
    """What energy costs here, roughly. It scales the margins that break ties."""
    apart: frozenset[str] = frozenset()
    """Stores that are kept out of the bank for now."""

    @property
    def main_store(self) -> Store | None:
        """The one that forms the grid, and takes whatever the others leave."""
        return self.stores[0] if self.stores else None

    @cached_property
    def appliances(self) -> tuple[Appliance, ...]:
        """The flexible loads that stand for `[[flexible]]`."""
        return tuple(load for load in self.flexible if isinstance(load, Appliance))

    @property
    def main_is_passive(self) -> bool:
        """Even on a grid it follows the net load."""
        return bool(self.grid and self.main_store and not self.main_store.takes_setpoint)

    def inverter_loss_kw(self, power_kw: Callable[[str], float | None]) -> float:
        """From the measured power of each asset."""
        if (converter := self.converter) is None:
            return 0.0
        sun_kw = sum(max(power_kw(name) or 0.0, 0.0) for name in converter.sources)
        return converter.loss_kw(power_kw(converter.battery.name) or 0.0, sun_kw)

    def spared(self, engine: Engine, available: Mapping[str, Truth], grid_up: Truth) -> Truth:
        """Whether a backup is kept in hand, because something that it backs up is there."""
        regular = (available[other.name] for other in self.engines if not other.is_backup)
        return reduce(or_, regular, grid_up) & engine.is_backup

    @cached_property
    def bridge_s(self) -> float:
        """For how long a store must carry a sudden peak, until any engine has taken it over."""
        return max([_LEAST_BRIDGE_S, *(engine.notice_s for engine in self.engines)])

    @cached_property
    def needs_saturation(self) -> bool:
        """Whether anything depends on the main store charging as fast as it may."""
        unlimited = not all(source.takes_limit for source in self.sources)
        following = any(engine.follows_load for engine in self.engines)
        return bool(self.stores) and (unlimited or following or self.main_is_passive)

    @property
    def _main_fills_alone(self) -> bool:
        """Most of its DC-coupled sun cannot pass its inverter, so no other store could keep up with it."""
        converter = self.converter
        return bool(converter and converter.sources_kw > _MOST_OVERSIZED * converter.most_dc_kw())

    @cached_property
    def bank(self) -> tuple[Store, ...]:
        """The main store and those like it. They are kept equally full, and valued as one."""
        if (main := self.main_store) is None or self.main_is_passive or self._main_fills_alone:
            return self.stores[:1]
        price = self.usual_per_kwh
        return tuple(
            store
            for store in self.stores
            if store.name not in self.apart
            if abs(store.cycling_per_kwh(price) - main.cycling_per_kwh(price)) <= _ALIKE_WITHIN * price
        )

    @cached_property
    def side_stores(self) -> tuple[Store, ...]:
        return tuple(store for store in self.stores if store not in self.bank)

    @cached_property
    def last_resorts(self) -> tuple[Store, ...]:
        """Stores whose wear costs more than any engine's energy. They save load, but are no reserve."""
        dearest = max(
            (float(e.cost_per_h(np.array(e.rated_kw))) / e.rated_kw for e in self.engines), default=inf
        )
        return tuple(store for store in self.side_stores if store.wear_per_kwh()[1] > dearest)


def _appliance(table: Flexible) -> Appliance:
    need = getattr(table, table.sort)
    return ThermalStore(table, need) if isinstance(need, Band) else Task(table, need)


def lower(site: "Site", ageing: str | None = None) -> Assets:
    """`ageing` names a model to use in place of each battery's own."""
    engines = tuple(Engine.of(genset, site) for genset in site.gensets)
    prices = [engine.marginal_per_kwh for engine in engines]
    if site.grid:
        tariff = [site.grid.import_per_kwh, *(period.import_per_kwh or 0.0 for period in site.grid.tariff)]
        tariff += [tier.import_per_kwh for tier in site.grid.tiers]
        tariff += [tier.import_per_kwh for period in site.grid.tariff for tier in period.tiers or ()]
        prices.append(max(map(abs, tariff)))
    grid = site.grid
    if grid and site.input_limit_kw < grid.max_import_kw:
        grid = grid.replace(max_import_kw=site.input_limit_kw)
    return Assets(
        engines=engines,
        stores=tuple(Store(b, b.wear_law(ageing), b is site.batteries[0]) for b in site.batteries),
        sources=(*map(Source.of_pv, site.pv_arrays), *map(Source.of_turbine, site.turbines)),
        flexible=(
            *map(WaterTank, site.pumps),
            *(ShiftedDemand(load) for load in site.loads if load.shift),
            *map(_appliance, site.flexible),
        ),
        grid=grid,
        converter=Converter.of(site),
        loads=site.loads,
        fuel_tank=site.fuel_tank,
        standby_kw=site.standby_kw,
        usual_per_kwh=min((p for p in prices if p > 0), default=0.05 * site.prices.unserved_per_kwh),
    )
