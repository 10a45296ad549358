"""Screening curves: what one MW of each technology costs a year, against the hours that it runs."""

from collections.abc import Sequence
from typing import NamedTuple

from ems.studies.mix.schema import Generator, Store
from ems.studies.series import YEAR_H


class Line(NamedTuple):
    name: str
    fixed: float
    per_hour: float

    def cost(self, hours: float) -> float:
        return self.fixed + self.per_hour * hours

    def crossing_h(self, other: "Line") -> float:
        return (self.fixed - other.fixed) / (other.per_hour - self.per_hour)


def generator_lines(generators: Sequence[Generator]) -> list[Line]:
    return [Line(one.name, one.annuity_per_mw_year, one.variable_cost_per_mwh) for one in generators]


def envelope(lines: Sequence[Line], until_h: float = YEAR_H) -> list[tuple[float, Line]]:
    """The cheapest lines from peak to base, each with the hours from which it is the cheapest."""
    found = [(0.0, min(lines, key=lambda line: (line.fixed, line.per_hour)))]
    while flatter := [line for line in lines if line.per_hour < found[-1][1].per_hour]:
        last = found[-1][1]
        line = min(flatter, key=lambda line: (line.crossing_h(last), line.per_hour))
        if line.crossing_h(last) >= until_h:
            break
        found.append((line.crossing_h(last), line))
    return found


def base_plant(generators: Sequence[Generator]) -> Line:
    return envelope(generator_lines(generators))[-1][1]


def storage_line(store: Store, charging_cost_per_mwh: float) -> Line:
    per_hour = store.discharge_cost_per_mwh + charging_cost_per_mwh / store.round_trip_efficiency
    return Line(store.name, store.annuity_per_mw_year, per_hour)
