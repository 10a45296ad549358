"""Celis's iterative algorithm, a simplex method on the drawing, with each move priced by the block programme.

One storage grows at a time while the others may only shrink. That can stall short of the optimum, where two
must grow together, so the full programme always has the last word.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ems.studies.mix.curve import Slices
from ems.studies.mix.programme import Mix, Programme
from ems.studies.mix.schema import Generator, Store
from ems.studies.mix.screening import base_plant

MAX_ITERATIONS = 30
_NUDGE = 1e-5
"""Of the peak load: the growth from which a move's direction is read."""
_NOTHING = 1e-4
"""MW for each MW added."""


@dataclass(frozen=True)
class Move:
    """The best way for one more MW of a storage to get its energy."""

    storage: str
    configuration: str
    reduced_cost: float
    """r: the change in yearly cost."""
    source_factor: float
    """K: MW of base plant added or storage retired, or else the share of the free charging room used."""
    discharge_factor: float
    """K': how far its discharge fills the last slice that it reaches."""


@dataclass(frozen=True)
class Iteration:
    moves: list[Move]
    winner: str | None
    explanation: str
    step_mw: float
    mix: Mix


class Algorithm:
    def __init__(self, generators: Sequence[Generator], stores: Sequence[Store], blocks: Slices) -> None:
        self._stores, self._blocks = stores, blocks
        self._programme = Programme(generators, stores, blocks)
        self._base_name = base_plant(generators).name
        self._base = [one.name for one in generators].index(self._base_name)
        self._span_mw = float(abs(blocks.level_mw).max()) or 1.0

    def iterations(self) -> list[Iteration]:
        """From generators alone to the optimum."""
        mix = self._programme.solve(most_mw=0)
        log = [
            Iteration([], None, "Each layer goes to the generator that is cheapest for its hours.", 0, mix)
        ]
        while self._stores and len(log) <= MAX_ITERATIONS:
            moves = [self._move(mix, index) for index in range(len(self._stores))]
            index = int(np.argmin([move.reduced_cost for move in moves]))
            move = moves[index]
            if move.reduced_cost > -1e-7 * self._stores[index].annuity_per_mw_year:
                log.append(Iteration(moves, None, "No storage lowers the cost by growing alone.", 0, mix))
                break
            step_mw, mix = self._step(mix, index, move.reduced_cost)
            explanation = (
                f"{move.storage} saves most, {-move.reduced_cost:,.0f} a year for each MW, by "
                f"{move.configuration}. That holds for {step_mw:,.5g} MW."
            )
            log.append(Iteration(moves, move.storage, explanation, step_mw, mix))
        optimum = self._programme.solve()
        if (saving := mix.cost - optimum.cost) > 1e-9 * mix.cost:
            changes_mw = optimum.storage_mw - mix.storage_mw
            changes = ", ".join(
                f"{one.name} {mw:+,.5g} MW" for one, mw in zip(self._stores, changes_mw, strict=True)
            )
            explanation = f"A joint move saves a further {saving:,.0f} a year: {changes}."
            log.append(Iteration([], "joint move", explanation, float(changes_mw.sum()), optimum))
        return log

    def _grown(self, mix: Mix, index: int, by_mw: float) -> Mix:
        chosen = np.arange(len(self._stores)) == index
        most_mw = mix.storage_mw + by_mw * chosen
        return self._programme.solve(most_mw * chosen, most_mw)

    def _step(self, mix: Mix, index: int, slope: float) -> tuple[float, Mix]:
        """Grow to the next corner of the cost, which is convex: come back along tangents from far away."""
        step_mw, least_mw = 2 * self._span_mw, _NUDGE * self._span_mw
        while True:
            grown = self._grown(mix, index, step_mw)
            above = grown.cost - mix.cost - slope * step_mw
            steeper = grown.reduced_cost[index] - slope
            if above <= 1e-10 * mix.cost or steeper <= 0 or step_mw <= least_mw:
                return step_mw, grown
            step_mw = max(least_mw, step_mw - above / steeper)

    def _move(self, mix: Mix, index: int) -> Move:
        nudge_mw, blocks = _NUDGE * self._span_mw, self._blocks
        grown, row = self._grown(mix, index, nudge_mw), index - len(self._stores)
        discharge_h = float((grown.output_mw[row] - mix.output_mw[row]) @ blocks.hours) / nudge_mw
        reached = min(
            int(np.searchsorted(blocks.reach_h, discharge_h * (1 - _NOTHING))), len(blocks.hours) - 1
        )
        filled = 1 - (blocks.reach_h[reached] - discharge_h) / blocks.hours[reached]
        expansion = (grown.capacity_mw[self._base] - mix.capacity_mw[self._base]) / nudge_mw
        retired = (mix.storage_mw - grown.storage_mw) / nudge_mw
        if retired.max() > _NOTHING:
            source, factor = f"replacement of {self._stores[int(retired.argmax())].name}", retired.max()
        elif expansion > _NOTHING:
            source, factor = f"expansion of {self._base_name}", expansion
        else:
            room_mw = mix.capacity_mw[self._base] - blocks.level_mw - mix.charge_mw.sum(axis=0)
            room_h = blocks.hours[room_mw > nudge_mw].sum() * self._stores[index].round_trip_efficiency
            factor = discharge_h / room_h if room_h else 0.0
            whose = "free room" if 0 < factor <= 1 + _NOTHING else "room that other storage charged in"
            source = f"use of {whose}, with no expansion"
        configuration = f"{('low', 'high', 'very high')[min(reached, 2)]} {source}"
        if abs(discharge_h) < _NOTHING:
            configuration = "moving the same energy between better hours"
        return Move(self._stores[index].name, configuration, grown.reduced_cost[index], factor, filled)
