"""The linear programmes: on the slices of a duration curve, or on the hours in their order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ems.studies.mix.curve import Slices
from ems.studies.mix.linear import Linear
from ems.studies.mix.schema import Ends, Generator, Store
from ems.studies.mix.screening import envelope, generator_lines
from models.arrays import Floats


@dataclass(frozen=True)
class Mix:
    """A row for each technology, generators first, and a column for each slice."""

    capacity_mw: Floats
    output_mw: Floats
    investment: Floats
    operating: Floats
    charge_mw: Floats
    """This and the next two have rows for storage alone."""
    energy_mwh: Floats
    reduced_cost: Floats
    """What one more MW would add to the yearly cost, where its rating is held."""
    price_per_mwh: Floats

    @property
    def cost(self) -> float:
        return float(self.investment.sum() + self.operating.sum())

    @property
    def storage_mw(self) -> Floats:
        return self.capacity_mw[len(self.capacity_mw) - len(self.energy_mwh) :]


def _column(technologies: Sequence[Generator | Store], name: str) -> Floats:
    return np.array([getattr(one, name) for one in technologies], dtype=float)[:, None]


class Programme:
    """With `ends` the slices are hours in order. Without, energy capacity follows from the cycles."""

    def __init__(
        self, generators: Sequence[Generator], stores: Sequence[Store], load: Slices, ends: Ends | None = None
    ) -> None:
        # Whatever storage does, generators serve a duration curve, so one that is never cheapest is left out.
        cheapest = [line.name for _, line in envelope(generator_lines(generators), load.hours.sum())]
        kept: list[Generator | Store] = [*(one for one in generators if one.name in cheapest), *stores]
        self._to_all = np.array([[one == other for other in kept] for one in [*generators, *stores]], float)
        self._first_store, self._load, slices = len(cheapest), load, len(load.hours)
        # Power in units of the peak serves a village and a country alike.
        self._unit_mw = float(abs(load.level_mw).max()) or 1.0
        linear = self._linear = Linear()
        self._rating, self._output = linear.variables(len(kept), 1), linear.variables(len(kept), slices)
        self._energy, self._charge = linear.variables(len(stores), 1), linear.variables(len(stores), slices)
        spill = linear.variables(slices)
        balance = [(1, self._output), (-1, self._charge), (-1, spill)]
        linear.equal.add((slices,), balance, load.level_mw / self._unit_mw)
        linear.at_most.add(self._output.shape, [(1, self._output), (-1, self._rating)])
        linear.at_most.add(self._charge.shape, [(1, self._charge), (-1, self._rating[self._first_store :])])
        if ends:
            self._add_hourly_storage(stores, ends)
        else:
            self._add_yearly_storage(stores)
        self._cost = np.zeros(linear.width)
        self._cost[self._rating] = _column(kept, "annuity_per_mw_year")
        self._cost[self._output] = _column(kept, "variable_cost_per_mwh") * load.hours
        self._cost[self._energy] = _column(stores, "energy_annuity_per_mwh_year")
        self._cost[self._charge] = _column(stores, "variable_cost_per_mwh") * load.hours * bool(ends)

    def _add_yearly_storage(self, stores: Sequence[Store]) -> None:
        share = self._load.hours / self._load.hours.sum()
        discharged = share, self._output[self._first_store :]
        stored = -share * _column(stores, "round_trip_efficiency"), self._charge
        cycled = -_column(stores, "cycles_per_year") / self._load.hours.sum(), self._energy
        self._linear.equal.add(self._energy.shape, [discharged, stored])
        self._linear.equal.add(self._energy.shape, [discharged, cycled])

    def _add_hourly_storage(self, stores: Sequence[Store], ends: Ends) -> None:
        linear, level = self._linear, self._linear.variables(*self._charge.shape)
        discharged = 1, self._output[self._first_store :]
        stored = -_column(stores, "round_trip_efficiency"), self._charge
        linear.equal.add(level.shape, [(1, level), (-1, np.roll(level, 1, axis=1)), discharged, stored])
        linear.at_most.add(level.shape, [(1, level), (-1, self._energy)])
        if ends == "half-full":
            linear.equal.add(self._energy.shape, [(1, level[:, -1:]), (-0.5, self._energy)])

    def solve(self, least_mw: Floats | float = 0.0, most_mw: Floats | float = np.inf) -> Mix:
        """The cheapest mix whose storage ratings lie between these."""
        lower, upper = np.zeros(len(self._cost)), np.full(len(self._cost), np.inf)
        ratings, energy = self._rating[:, 0], self._energy[:, 0]
        held, for_stores = ratings[self._first_store :], self._to_all[:, self._first_store :]
        lower[held], upper[held] = least_mw / self._unit_mw, most_mw / self._unit_mw
        unit_cost = float(np.median(self._cost[ratings])) / 100
        found = self._linear.minimise(self._cost / unit_cost, lower, upper)
        values = found.values * self._unit_mw
        spent = values * self._cost
        return Mix(
            capacity_mw=self._to_all @ values[ratings],
            output_mw=self._to_all @ values[self._output],
            investment=self._to_all @ spent[ratings] + for_stores @ spent[energy],
            operating=self._to_all @ spent[self._output].sum(1) + for_stores @ spent[self._charge].sum(1),
            charge_mw=values[self._charge],
            energy_mwh=values[energy],
            reduced_cost=found.reduced_costs[held] * unit_cost,
            price_per_mwh=found.duals[: len(self._load.hours)] * unit_cost / self._load.hours,
        )
