"""How the best size and its profit answer to each input, with the search repeated every time."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ems.studies.wind.farm import FarmData
from ems.studies.wind.search import Economics, Method, Operator, Physics, Surface
from ems.sweep import Sweep

OUTCOMES = ("profit", "power_mw", "energy_mwh")
_RANKED_CHANGE = 0.05
_PHYSICAL = {
    "Wind output": ("output_factor",),
    "Wind speed": ("speed_factor",),
    "Efficiency": ("charge_efficiency", "discharge_efficiency"),
    "Depth of discharge": ("depth_of_discharge",),
}
_ECONOMIC = {
    "Prices": "price_factor",
    "Capacity credit": "capacity_credit_per_kw_year",
    "Life": "life_years",
    "Balance of plant": "balance_of_plant_per_kw",
    "O&M": "om_per_kw_year",
    "Power cost": "power_cost_per_kw",
    "Energy cost": "energy_cost_per_kwh",
}


@dataclass(frozen=True)
class Response:
    name: str
    best: dict[float, dict[str, float]]
    """The best size at each factor on the input, 1 among them."""

    def index(self, outcome: str) -> float | None:
        """Per cent of change for a 5 % change of the input: the mean of a step down and a step up."""
        base = self.best[1][outcome]
        below, above = sorted(f for f in self.best if f < 1), sorted(f for f in self.best if f > 1)
        if not base or not (nearest := below[-1:] + above[:1]):
            return None
        slopes = [abs((self.best[factor][outcome] / base - 1) / (factor - 1)) for factor in nearest]
        return 100 * _RANKED_CHANGE * float(np.mean(slopes))


def _best_of_duration(farm: FarmData, job: tuple[Method, Physics, float]) -> dict[str, float]:
    method, physics, duration_h = job
    operator, economics = Operator(farm, method, physics), Economics.of(farm.study)
    powers_mw = sorted({0.0, *farm.study.search.power_mw})

    @cache
    def accounts(index: int) -> dict[str, Any]:
        trade = operator.trade(powers_mw[index], duration_h)
        return economics.accounts(powers_mw[index], duration_h, trade, method.objective)

    def past_the_peak(index: int) -> bool:
        return accounts(index + 1)["profit"] <= accounts(index)["profit"]

    if method.dispatch == "rule" or len(powers_mw) == 1:
        return max(map(accounts, range(len(powers_mw))), key=lambda size: size["profit"])
    # The optimum has one peak: it is concave in the size, or all but so where charging is free or paid for.
    return accounts(
        0 if past_the_peak(0) else bisect_left(range(len(powers_mw) - 1), True, key=past_the_peak)
    )


def _physical_changes(farm: FarmData) -> dict[tuple[str, float], Physics]:
    physics, changes = Physics.of(farm.study), {}
    for name, keys in _PHYSICAL.items():
        if name == "Wind speed" and not farm.study.farm.speed:
            continue
        # Efficiency and depth stop at 1.
        most = np.inf if name.startswith("Wind") else 1 / max(getattr(physics, key) for key in keys)
        for factor in sorted({min(factor, most) for factor in farm.study.sensitivity_factors} - {1}):
            changes[name, factor] = replace(physics, **{key: getattr(physics, key) * factor for key in keys})
    return changes


def sensitivities(farm: FarmData, surface: Surface, sweep: Sweep) -> list[Response]:
    """The inputs, by falling effect on profit."""
    economics, durations_h = Economics.of(farm.study), farm.study.search.duration_h
    base, changes = surface.best(economics), _physical_changes(farm)
    jobs = [
        (surface.method, physics, duration_h) for physics in changes.values() for duration_h in durations_h
    ]
    found = iter(
        sweep.run(f"Sensitivity ({surface.method.label})", _best_of_duration, farm, jobs, threads=True)
    )
    best: dict[str, dict[float, dict[str, float]]] = {}
    for name, factor in changes:
        sizes = [next(found) for _ in durations_h]
        best.setdefault(name, {1: base})[factor] = max(sizes, key=lambda size: size["profit"])
    for name, key in _ECONOMIC.items():
        for factor in farm.study.sensitivity_factors:
            changed = replace(economics, **{key: getattr(economics, key) * factor})
            best.setdefault(name, {1: base})[factor] = surface.best(changed)
    responses = [Response(name, dict(sorted(by_factor.items()))) for name, by_factor in best.items()]
    return sorted(responses, key=lambda response: -(response.index("profit") or 0))
