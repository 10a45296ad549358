"""The two shapes that the MILP is solved in: the step to execute, and a whole horizon to prove."""

from itertools import pairwise
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from ems.planning.dp import walk
from ems.planning.dp.policy import Policy
from ems.planning.dp.sides import SideValue
from ems.planning.dp.stage import NEVER
from ems.planning.milp.closure import Endings
from ems.planning.milp.model import Milp
from ems.planning.milp.solver import Effort, Solution, Values
from ems.planning.outlook import Outlook
from ems.planning.penalties import Penalties
from models.arrays import Floats

_MOST_ENDINGS = 4
_BLIND_EDGES = (0, 0.25, 0.5, 0.75, 0.875, 0.93, 0.965, 0.983, 1)
"""Quantiles between the scenarios, close together in the tail that sets a peak."""


class Answer(NamedTuple):
    milp: Milp
    solution: Solution | None


class ExecutedStep:
    """Decides the first step against its scenarios, and closes on the programme's value in each."""

    def __init__(self) -> None:
        self._milps: dict[tuple[tuple[float, ...], int, frozenset[str]], Milp] = {}

    def solve(self, policy: Policy, effort: Effort) -> Answer:
        outlook, options = policy.outlook.first(1), policy.options
        chances, surprises_kw = options.chances, options.surprises_kw
        if outlook.blind:
            chances, surprises_kw = _blind_scenarios(outlook.net.surprise_kw[:, 0])
        count = min(len(policy.modes.members), _MOST_ENDINGS)
        if (milp := self._milps.get(shape := (chances, count, outlook.assets.apart))) is None:
            milp = self._milps[shape] = Milp(outlook, chances, count, is_exact=False)
        modes = np.argsort(options.totals, kind="stable")[:count]
        lines, cases = options.lines[modes], policy.mean_course.grid[0] * policy.bins + options.bins
        allowed, locks = options.totals[modes] < NEVER, policy.steps.locked[0, policy.start.mode, modes]
        costs = policy.future[0, cases[np.newaxis], modes[:, np.newaxis], locks[:, np.newaxis]]
        costs = np.broadcast_to(costs, (count, len(chances), costs.shape[-1]))
        anchors_kwh = np.broadcast_to(lines[..., walk.STORED_KWH], costs.shape[:2])
        endings = Endings(policy.modes.members[modes], allowed, policy.bank.levels_kwh, costs, anchors_kwh)
        givens = milp.givens(outlook, surprises_kw[:, np.newaxis])
        givens += milp.closure.givens(endings, policy.bank.members)
        short_per_kwh = Penalties.of(outlook.site).limit_per_kwh_h * outlook.hours.item(0)
        for name, closure in milp.sides.items():
            givens += closure.givens(
                policy.sides[name], 0, _reach(policy.sides[name], outlook), short_per_kwh
            )
        for part in milp.flexible:
            if runs := policy.sides[part.load.name].runs:
                givens.append(
                    (part.block.running_worth, runs.running_worth(policy.sides[part.load.name].worth))
                )
        if milp.tank:
            is_last = policy.start.fuel_l < outlook.hours.item(0) * policy.modes.fuel_l_per_h.max()
            givens.append((milp.tank.block.premium_per_l, policy.steps.fuel_premium_per_l * (not is_last)))
        milp.solver.give(givens)
        return Answer(milp, milp.solver.solve(effort))


def _blind_scenarios(ranked_kw: Floats) -> tuple[tuple[float, ...], Floats]:
    """The mean comes first, to be shown, and has next to no chance."""
    spans = list(pairwise(_BLIND_EDGES))
    means_kw = [
        ranked_kw[int(low * len(ranked_kw)) : ceil(high * len(ranked_kw))].mean() for low, high in spans
    ]
    return (1e-3, *((1 - 1e-3) * (high - low) for low, high in spans)), np.array([0.0, *means_kw])


def _reach(value: SideValue, outlook: Outlook) -> tuple[float, float]:
    side, name = value.side, value.side.name
    if envelope := outlook.envelopes.get(name):
        range_kw = np.array([envelope.low_kw[0], envelope.high_kw[0]])
    else:
        range_kw = np.array([-outlook.max_discharge_kw[name][0], outlook.max_charge_kw[name][0]])
    low, high = (side.unfed(0, side.level) + side.gain(range_kw, side.fed_h[:1])).clip(max=side.ceiling)
    return float(low), float(high)


def solve_horizon(outlook: Outlook, policy: Policy, effort: Effort) -> Answer:
    """Every step on the mean forecast, from the programme's own plan."""
    last, start = len(outlook) - 1, policy.decisions()
    milp = Milp(outlook, (1.0,), len(policy.modes.members) * outlook.is_open_ended, is_exact=True)
    givens = milp.givens(outlook, np.zeros((1, len(outlook))))
    if outlook.is_open_ended:
        costs = policy.future[last, policy.mean_course.case[last], :, :1]
        anchors_kwh = np.full(costs.shape[:2], policy.after(start).held_kwh.sum())
        allowed = np.ones(len(costs), dtype=bool)
        endings = Endings(policy.modes.members, allowed, policy.bank.levels_kwh, costs, anchors_kwh)
        givens += milp.closure.givens(endings, policy.bank.members)
        short_per_kwh = Penalties.of(outlook.site).limit_per_kwh_h
        for name, closure in milp.sides.items():
            givens += closure.givens(policy.sides[name], last, (-inf, inf), short_per_kwh)
    milp.solver.give(givens)
    hint: Values = [(part.block.on, start[part.engine.name, "running"]) for part in milp.engines]
    return Answer(milp, milp.solver.solve(effort, hint))
