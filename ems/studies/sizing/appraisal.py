"""What a design costs over the project's life, if every year goes as its trace did."""

from dataclasses import dataclass
from math import ceil, inf

import numpy as np

from ems.replay.score import load_kwh
from ems.studies.series import YEAR_H
from ems.studies.sizing.design import Project, Sizes
from ems.studies.sizing.schema import GensetPart, Limits
from models.costs import Account
from models.finance import capital_recovery_factor, discount_factor
from models.site import Site
from models.snapshot import BUS, GRID
from models.trace import Trace

_NOISE = 1e-9


@dataclass(frozen=True)
class Appraisal:
    """Quantities are for one year."""

    sizes: Sizes
    operation: str
    """The rule or the controller that ran it."""
    start_soc: float | None
    costs: dict[str, float]
    """Present values, by item."""
    lcoe: float | None
    fuel_l: float
    running_h: float
    starts: float
    unserved_kwh: float
    unserved_share: float
    spill_kwh: float
    renewable_share: float
    life_years: dict[str, float]
    """Of each part that is built."""

    @property
    def npc(self) -> float:
        return sum(self.costs.values())

    def shortfall(self, limits: Limits) -> float:
        """By what share it misses the limits; 0 if it meets them."""
        unserved = self.unserved_share - limits.max_unserved_share
        return max(unserved - _NOISE, 0) + max(limits.min_renewable_share - self.renewable_share - _NOISE, 0)


def renewals(life_years: float, years: int, rate: float) -> tuple[float, float]:
    """Present values for a part that costs 1: of its replacements, and of the life left at the end."""
    bought = ceil(years / life_years - _NOISE)
    replacements = discount_factor(rate, life_years * np.arange(1, bought)).sum()
    return float(replacements), float((bought - years / life_years) * discount_factor(rate, years))


def appraise(
    project: Project, sizes: Sizes, site: Site, trace: Trace, books: Account, operation: str
) -> Appraisal:
    """Spill is not charged: its price steers the controller, but nobody pays it."""
    per_year = YEAR_H / float(trace.hours.sum())
    annuity = 1 / capital_recovery_factor(project.discount_rate, project.years)
    spent = {item: per_year * float(values.sum()) for item, values in books.costs.items()}
    costs = dict.fromkeys(("investment", "replacement", "salvage", "upkeep"), 0.0)
    life_years = {}
    for kind, part in project.parts.items():
        name, size = project.assets[kind].name, sizes[kind]
        if not size:
            continue
        # Wear that the account charged as it happened is paid here when the part is replaced.
        used_per_year = 0.0
        if kind == "battery" and name in books.life_lost:
            used_per_year = per_year * float(books.life_lost[name].sum())
            spent["wear"] -= used_per_year * part.replacement_cost(size)
        elif isinstance(part, GensetPart) and (name, "running") in trace.series:
            used_per_year = per_year * float(trace[name, "running"] @ trace.hours) / part.life_h
            spent["maintenance"] -= used_per_year * part.replacement_cost(size)
        life_years[kind] = min(part.life_years, 1 / used_per_year if used_per_year else inf)
        replacements, left = renewals(life_years[kind], project.years, project.discount_rate)
        costs["investment"] += part.investment(size)
        costs["replacement"] += replacements * part.replacement_cost(size)
        costs["salvage"] -= left * part.replacement_cost(size)
        costs["upkeep"] += annuity * part.upkeep_per_year * size
    costs["upkeep"] += annuity * (spent["maintenance"] + spent["starts"] + spent["wear"])
    costs["fuel"], costs["unserved"] = annuity * spent["fuel"], annuity * spent["unserved"]
    costs["grid"] = annuity * (spent["energy"] + spent["demand"])

    demand_kwh, unserved_kwh = load_kwh(site, trace), trace.energy_kwh(trace[BUS, "unserved_kw"])
    served_kwh = max(demand_kwh - unserved_kwh, 0.0)
    bought_kw = trace.total([genset.name for genset in site.gensets], "power_kw")
    bought_kw += trace[GRID, "power_kw"].clip(min=0) if site.grid else 0
    return Appraisal(
        sizes=sizes,
        operation=operation,
        start_soc=trace.before[site.batteries[0].name, "soc"] if site.batteries else None,
        costs=costs,
        lcoe=sum(costs.values()) / (annuity * per_year * served_kwh) if served_kwh > _NOISE else None,
        fuel_l=per_year * float(books.fuel_l.sum()),
        running_h=per_year * float(books.running_h.sum()),
        starts=per_year * float(books.starts.sum()),
        unserved_kwh=round(per_year * unserved_kwh, 6),
        unserved_share=round(min(unserved_kwh / demand_kwh, 1), 12) if demand_kwh else 0.0,
        spill_kwh=per_year * trace.energy_kwh(trace[BUS, "spill_kw"]),
        renewable_share=max(0.0, 1 - trace.energy_kwh(bought_kw) / served_kwh) if served_kwh else 0.0,
        life_years=life_years,
    )
