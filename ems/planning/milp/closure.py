"""The worth of what the MILP leaves behind, as the dynamic programme has found it."""

from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from ems.planning.dp.sides import SideValue
from ems.planning.dp.tables import BASE_KWH, MIN_KWH
from ems.planning.milp.engine import EnginePart
from ems.planning.milp.part import Frame, amount, given
from ems.planning.milp.solver import Values
from ems.planning.milp.store import StorePart
from models.arrays import Flags, Floats

_REACH = np.array([0, 1 / 120, 1 / 30, 1 / 10, 1])
"""Where the future cost is sampled to either side of an anchor, as shares of the bank's window."""
_SIDE_PIECES = 4
_UNEVEN_SHARE = 0.2
"""Of the margin on spill: the price of a kWh by which members of the bank are unequally full."""


class Endings(NamedTuple):
    """Ways to end: a set of engines, and for each scenario the cost of all that follows."""

    members: Flags
    allowed: Flags
    levels_kwh: Floats
    costs: Floats
    """By ending, scenario and level."""
    anchors_kwh: Floats
    """Where the programme itself would leave the bank."""


class BankClosure:
    """Starts make the future cost bumpy. The MILP sees a convex curve that meets it at the anchor and lies
    above it elsewhere, so it needs no binary for it, and is not lured by a dip that is not there."""

    def __init__(self, frame: Frame, endings: int, engines: list[EnginePart], bank: list[StorePart]) -> None:
        block, last = frame.block("closure"), frame.steps[-1]
        self.block, ways = block, range(endings)
        pieces = (ways, frame.scenarios, range(2), range(len(_REACH) - 1))
        block.allowed, block.member = given(ways), given(ways, range(len(engines)))
        block.anchor_kwh, block.anchor_cost = given(*pieces[:2]), given(*pieces[:2])
        block.width_kwh, block.slope, block.moved_kwh = given(*pieces), given(*pieces), amount(*pieces)
        domain = pyo.Integers if engines else pyo.Reals
        block.picked = pyo.Var(ways, domain=domain, bounds=lambda b, way: (0, b.allowed[way]))
        block.rules.add(sum(block.picked.values()) == 1)
        for index, part in enumerate(engines):
            block.rules.add(
                part.block.on[last] == sum(block.member[w, index] * block.picked[w] for w in ways)
            )
        for k in frame.scenarios:
            stored_kwh = sum(block.anchor_kwh[way, k] * block.picked[way] for way in ways)
            frame.pay((k, last), sum(block.anchor_cost[way, k] * block.picked[way] for way in ways))
            for piece in (piece for piece in block.moved_kwh if piece[1] == k):
                block.rules.add(block.moved_kwh[piece] <= block.width_kwh[piece] * block.picked[piece[0]])
                stored_kwh += block.moved_kwh[piece] if piece[2] else -block.moved_kwh[piece]
                frame.pay((k, last), block.slope[piece] * block.moved_kwh[piece])
            block.rules.add(stored_kwh == sum(part.block.stored_kwh[k, last] for part in bank))
        self._min_kwh = np.array([part.store.min_kwh for part in bank] or [0.0])
        if len(bank) > 1:
            self._keep_even(frame, bank)

    def _keep_even(self, frame: Frame, bank: list[StorePart]) -> None:
        """A member that empties before the others takes its power with it."""
        block, last, members = self.block, frame.steps[-1], range(len(bank))
        block.fill, block.uneven_kwh = pyo.Var(frame.scenarios), amount(members, frame.scenarios)
        block.base_kwh, block.is_within = given(members), given(members)
        for member, k in block.uneven_kwh:
            base_kwh, part = block.base_kwh[member], bank[member]
            over_kwh = (
                part.block.stored_kwh[k, last] - base_kwh - block.fill[k] * (part.store.max_kwh - base_kwh)
            )
            block.rules.add(block.uneven_kwh[member, k] >= over_kwh)
            block.rules.add(block.uneven_kwh[member, k] >= -over_kwh)
            per_kwh = _UNEVEN_SHARE * frame.penalties.early_spill_per_kwh * block.is_within[member]
            frame.pay((k, last), per_kwh * block.uneven_kwh[member, k])

    def givens(self, endings: Endings, members: Floats) -> Values:
        """A member that waits under its window is not evened out from the others."""
        block, levels_kwh = self.block, endings.levels_kwh
        bases_kwh, is_within = members[:, BASE_KWH], members[:, MIN_KWH] >= self._min_kwh
        anchors_kwh = endings.anchors_kwh.clip(levels_kwh[0], levels_kwh[-1])
        away_kwh = (levels_kwh[-1] - levels_kwh[0]) * np.outer([-1, 1], _REACH)
        at_kwh = (anchors_kwh[..., None, None] + away_kwh).clip(levels_kwh[0], levels_kwh[-1])
        rows = zip(
            at_kwh.reshape(-1, *away_kwh.shape), endings.costs.reshape(-1, len(levels_kwh)), strict=True
        )
        costs = np.array([np.interp(kwh, levels_kwh, row) for kwh, row in rows]).reshape(at_kwh.shape)
        widths_kwh = np.abs(np.diff(at_kwh))
        wide = widths_kwh > 1e-9
        slopes = np.divide(np.diff(costs), widths_kwh, out=np.zeros(wide.shape), where=wide)
        bump = (-slopes[..., 0].sum(axis=-1)).clip(min=0) * wide[..., 0].all(axis=-1)
        slopes[..., 0] += bump[..., None] / 2
        anchor_costs = costs[..., 0, 0]
        return [
            (block.allowed, endings.allowed),
            (block.member, endings.members),
            (block.anchor_kwh, anchors_kwh),
            (block.anchor_cost, anchor_costs - anchor_costs[endings.allowed].min(axis=0)),
            (block.width_kwh, widths_kwh),
            (block.slope, np.maximum.accumulate(slopes, axis=-1)),
            *([(block.base_kwh, bases_kwh), (block.is_within, is_within)] if len(members) > 1 else []),
        ]


class SideClosure:
    """For a flexible load, or a store outside the bank. `levels` has its last level in each scenario."""

    def __init__(self, frame: Frame, levels: list[Any]) -> None:
        block, last, pieces = frame.block("worth"), frame.steps[-1], range(_SIDE_PIECES)
        self.block = block
        block.least, block.short_price, block.width, block.worth = given(), given(), given(), given(pieces)
        block.held = pyo.Var(frame.scenarios, pieces, bounds=(0, block.width))
        block.short = amount(frame.scenarios)
        for k, level in enumerate(levels):
            block.rules.add(level + block.short[k] == block.least + sum(block.held[k, p] for p in pieces))
            worth = sum(block.worth[piece] * block.held[k, piece] for piece in pieces)
            frame.pay((k, last), block.short_price * block.short[k] - worth)

    def givens(self, value: SideValue, step: int, reach: tuple[float, float], short_per_kwh: float) -> Values:
        """`reach` is the lowest and the highest level that it could end on."""
        low = max(reach[0], value.least.item(step))
        levels = np.linspace(low, max(min(reach[1], value.most.item(step)), low), _SIDE_PIECES + 1)
        width = levels[1] - levels[0]
        return [
            (self.block.least, low),
            (self.block.short_price, short_per_kwh / value.side.gain_per_kwh[0]),
            (self.block.width, width),
            (self.block.worth, np.diff(value.worth(levels)) / max(width, 1e-9)),
        ]
