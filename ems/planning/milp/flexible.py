"""A flexible load."""

from math import inf

import numpy as np
import pyomo.core as pyo

from ems.planning.milp.part import Frame, Part, amount, given
from ems.planning.milp.solver import Solution, Values
from ems.planning.outlook import Outlook
from ems.planning.plan import Decisions
from models.assets.flexible import FlexibleLoad

_NO_FLOOR = -1e7


class FlexiblePart(Part):
    """A later step in which a switched load turns itself off is priced as if it ran throughout."""

    def __init__(self, frame: Frame, load: FlexibleLoad) -> None:
        self.load, steps, self._penalties = load, frame.steps, frame.penalties
        block = self.block = frame.block("flexible")
        block.initial, block.low_kw, block.high_kw = given(), given(steps), given(steps)
        block.drain_per_h, block.floor, block.carries_on = given(steps), given(steps), given(steps)
        block.short_price = given(steps)
        block.fed_kw = pyo.Var(steps, bounds=lambda b, t: (b.low_kw[t], b.high_kw[t]))
        block.level = pyo.Var(steps, bounds=(None, None if load.max_level == inf else load.max_level))
        block.short, block.moved_kw = amount(steps), amount(steps)
        for t in steps:
            fed_kw, hours = block.fed_kw[t], frame.hours[t]
            before = block.carries_on[t - 1] * block.level[t - 1] if t else block.initial
            after = before + hours * (load.gain_per_kwh * fed_kw - block.drain_per_h[t])
            if load.is_switched:
                block.rules.add(fed_kw == block.high_kw[t] * block.choice.add())
            block.rules.add(block.level[t] <= after if load.is_switched else block.level[t] == after)
            block.rules.add(block.level[t] + block.short[t] >= block.floor[t])
            block.rules.add(block.moved_kw[t] >= fed_kw)
            block.rules.add(block.moved_kw[t] >= -fed_kw)
            frame.fed_kw[t].append(fed_kw)
            bother = hours * frame.penalties.bother_per_kwh * block.moved_kw[t]
            frame.pay_in_all(t, block.short_price[t] * block.short[t] + bother)

    def givens(self, outlook: Outlook) -> Values:
        block, load, envelope = self.block, self.load, outlook.envelopes[self.load.name]
        level, high_kw = outlook.state.flexible[load.name].level, envelope.high_kw.copy()
        high_kw[0] = min(high_kw[0], load.filling_kw(level, envelope.drain_per_h[0], outlook.hours[0]))
        missed_per_kwh = outlook.site.prices.unserved_per_kwh
        short_per_kwh = np.where(
            envelope.closes, missed_per_kwh, self._penalties.limit_per_kwh_h * outlook.hours
        )
        return [
            (block.initial, level),
            (block.low_kw, np.minimum(envelope.low_kw, high_kw)),
            (block.high_kw, high_kw),
            (block.drain_per_h, envelope.drain_per_h),
            (block.floor, envelope.floor.clip(min=_NO_FLOOR)),
            (block.carries_on, ~envelope.closes),
            (block.short_price, short_per_kwh / load.gain_per_kwh),
        ]

    def decisions(self, solution: Solution, steps: int) -> Decisions:
        return {(self.load.name, "fed_kw"): solution[self.block.fed_kw].round(9)}
