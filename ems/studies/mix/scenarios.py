"""Each scenario's residual load, solved by every model that its data allow."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ems.studies.mix.algorithm import Algorithm, Iteration
from ems.studies.mix.curve import Slices
from ems.studies.mix.programme import Mix, Programme
from ems.studies.mix.schema import Ends, MixStudy, Scenario
from ems.studies.series import YEAR_H, Hourly, SeriesReader, data_years
from ems.sweep import Sweep
from models.arrays import Floats
from models.errors import InputError

CYCLE_FACTORS = (0.5, 0.75, 1.0, 1.5, 2.0)
CHRONOLOGICAL = "chronological"


@dataclass(frozen=True)
class Load:
    name: str
    models: dict[str, Slices]
    """The residual load as each model sees it, the most faithful last."""
    explained: str
    """The model on which the algorithm's steps are shown."""
    demand: Slices | None = None
    """The duration curve before renewables."""
    solar_mw: float | None = None
    wind_mw: float | None = None


class Solved(NamedTuple):
    mix: Mix
    cost_without_storage: float


@dataclass(frozen=True)
class Outcome:
    load: Load
    solved: dict[str, Solved]
    iterations: list[Iteration]
    by_cycle_factor: dict[float, Mix]


def read_loads(study: MixStudy, reader: SeriesReader) -> list[Load]:
    hourly = _read_hourly(study, reader)
    loads = []
    for scenario in study.scenarios:
        if scenario.layers or scenario.slices:
            given = (
                Slices.of_layers(scenario.layers) if scenario.layers else Slices(*np.array(scenario.slices).T)
            )
            loads.append(Load(scenario.name, {"blocks": given.duration_curve()}, "blocks"))
        else:
            loads.append(_hourly_load(study, scenario, *hourly))
    return loads


def _read_hourly(study: MixStudy, reader: SeriesReader) -> list[Floats]:
    """Demand and the two profiles: for a year, or for the shorter period in which all three repeat."""
    series = [reader.power_mw(study.demand, "demand", "load") if study.demand else Hourly(np.zeros(1))]
    for profile, key, role in ((study.solar, "solar", "pv"), (study.wind, "wind", "wind")):
        series.append(reader.plain(profile, key, role) if profile else Hourly(np.zeros(1)))
        if (peak := series[-1].values.max()) > 1.5:
            raise InputError(
                f"{key}: reaches {peak:g} for each MW installed; set `{key}.scale` to 1 over its rating"
            )
    period_h = math.lcm(
        *(YEAR_H * 2 if one.years or one.values.ndim > 1 else len(one.values) for one in series)
    )
    return [one.of_year(data_years(*series)[0])[:period_h] for one in series]


def _hourly_load(study: MixStudy, scenario: Scenario, demand_mw: Floats, solar: Floats, wind: Floats) -> Load:
    solar_mw, wind_mw = scenario.solar_mw, scenario.wind_mw
    if scenario.renewable_share:
        weights = (scenario.solar_to_wind if wind.any() else 1.0) * solar.any(), float(wind.any())
        if not (available := weights[0] * solar.sum() + weights[1] * wind.sum()):
            raise InputError("renewable_share: `solar` and `wind` give no energy; check their values")
        solar_mw, wind_mw = (
            weight * scenario.renewable_share * demand_mw.sum() / available for weight in weights
        )
    residual = Slices.in_order(demand_mw - solar_mw * solar - wind_mw * wind)
    curve, count = residual.duration_curve(), study.models.block_count
    models = {
        "equal blocks": curve.equal_blocks(count),
        "free blocks": curve.free_blocks(count),
        "full curve": curve,
    }
    if study.models.chronological:
        models[CHRONOLOGICAL] = residual
    demand = Slices.in_order(demand_mw).duration_curve()
    return Load(scenario.name, models, f"{study.models.explain} blocks", demand, solar_mw, wind_mw)


def _solve(study: MixStudy, job: tuple[Slices, Ends | None]) -> Solved:
    load, ends = job
    without_storage = Programme(study.generators, (), load.duration_curve()).solve()
    return Solved(Programme(study.generators, study.stores, load, ends).solve(), without_storage.cost)


def _explain(study: MixStudy, blocks: Slices) -> tuple[list[Iteration], dict[float, Mix]]:
    def with_cycles(factor: float) -> Mix:
        stores = [
            one.model_copy(update={"cycles_per_year": one.cycles_per_year * factor}) for one in study.stores
        ]
        return Programme(study.generators, stores, blocks).solve()

    iterations = Algorithm(study.generators, study.stores, blocks).iterations()
    return iterations, {factor: with_cycles(factor) for factor in CYCLE_FACTORS if study.stores}


def solve_scenarios(study: MixStudy, loads: list[Load], sweep: Sweep) -> list[Outcome]:
    jobs = [
        (slices, study.models.ends if model == CHRONOLOGICAL else None)
        for load in loads
        for model, slices in load.models.items()
    ]
    # The solver of large programmes holds the GIL, and small ones are done before a process can start.
    small = all(len(slices.hours) < YEAR_H / 10 for slices, _ in jobs)
    solved = iter(sweep.run("Solving each model", _solve, study, jobs, threads=small))
    blocks = [load.models[load.explained] for load in loads]
    explained = sweep.run("Following the algorithm", _explain, study, blocks, threads=True)
    return [
        Outcome(load, {model: next(solved) for model in load.models}, *steps)
        for load, steps in zip(loads, explained, strict=True)
    ]
