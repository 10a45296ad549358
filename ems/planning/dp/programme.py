"""Solves the dynamic programme, and settles the prices of what it cannot hold in its state."""

from dataclasses import replace
from functools import lru_cache
from math import inf
from statistics import NormalDist

import numpy as np

from ems.planning.dp import kernel, walk
from ems.planning.dp.policy import Policy
from ems.planning.dp.sides import sides_of, value_of
from ems.planning.dp.stage import room_for_moves
from ems.planning.dp.tables import SideDraw, bank_for, modes_for, steps_for
from ems.planning.outlook import Outlook
from models.arrays import Floats

_SIDE_ROUNDS = 2
_PREMIUM_ROUNDS = 7
_LEAST_PREMIUM = 0.02


def solve(outlook: Outlook, levels: int, closing_step: int = 0) -> Policy:
    """Flexible loads and side stores answer the bus's prices, and the programme answers them in turn."""
    sides = sides_of(outlook, _left_per_kwh(outlook))
    policy = _within_fuel(induce(outlook, levels, draw_of(outlook, {s.name: s.usual_kw for s in sides})))
    probe_kw = max(float(np.mean([side.size_kw for side in sides])), 1e-3) if sides else 0.0
    for turn in range(_SIDE_ROUNDS if sides else 0):
        if turn:
            draw = draw_of(outlook, {name: value.mean_kw for name, value in policy.sides.items()})
            policy = induce(outlook, levels, draw, policy.steps.fuel_premium_per_l)
        prices = policy.bus_prices(probe_kw)
        policy = replace(
            policy, sides={side.name: value_of(side, prices, outlook, closing_step) for side in sides}
        )
    return policy


def draw_of(outlook: Outlook, fed_kw: dict[str, Floats]) -> SideDraw:
    """From what each draws, by name. One that is left out draws nothing."""
    kinds, nothing_kw = (outlook.assets.flexible, outlook.assets.side_stores), np.zeros(len(outlook))
    return SideDraw(
        *(sum((fed_kw.get(side.name, nothing_kw) for side in kind), nothing_kw) for kind in kinds)
    )


def induce(outlook: Outlook, levels: int, draw: SideDraw, fuel_premium_per_l: float = 0.0) -> Policy:
    """One backward pass."""
    modes, bank = modes_for(outlook), bank_for(outlook, levels if outlook.assets.stores else 2)
    modes = modes._replace(cost_per_h=modes.cost_per_h + fuel_premium_per_l * modes.fuel_l_per_h)
    steps = steps_for(outlook, modes, bank, draw, fuel_premium_per_l)
    chains = _chains(outlook, grid_states=steps.mode_cost.shape[1])
    locks = 1 + steps.locked.max(axis=(1, 2))
    for step in range(1, len(locks) if locks.max() > 1 else 0):
        locks[step] = max(locks[step], locks[step - 1] - 1)
    # The bank's own wear is still to be paid on what is left in it.
    worth = max(_left_per_kwh(outlook) - bank.zone_lines[:, 0, 0].max(), 0.0) / bank.drawn_per_kwh
    shape = (chains.shape[1], len(modes.members), int(locks.max()), len(bank.levels_kwh))
    final, future = (
        np.zeros(shape) - worth * (bank.levels_kwh - bank.levels_kwh[0]),
        np.zeros((len(outlook), *shape)),
    )
    kernel.solve(steps, modes, bank, chains, locks, final, room_for_moves(modes, bank), future)
    return Policy(outlook, modes, bank, steps, future, draw)


def _left_per_kwh(outlook: Outlook) -> float:
    """The worth of a kWh on the bus after all that is foreseen: what the cheapest steady source would ask."""
    prices = [engine.marginal_per_kwh for engine in outlook.assets.engines]
    if outlook.assets.grid:
        prices.append(max(float(outlook.grid.buy_per_kwh @ outlook.hours / outlook.hours.sum()), 0.0))
    return min(prices, default=outlook.site.prices.unserved_per_kwh) * outlook.is_open_ended


def _within_fuel(policy: Policy) -> Policy:
    """Where the tank would run short, fuel is made just dear enough that it does not."""
    outlook, prices = policy.outlook, policy.outlook.site.prices
    if not (outlook.assets.fuel_tank and outlook.assets.engines) or _fuel_lasts(policy):
        return policy
    levels = len(policy.bank.levels_kwh)
    low, high = _LEAST_PREMIUM * prices.fuel_per_l, max(10 * prices.unserved_per_kwh, prices.fuel_per_l)
    dearest = induce(outlook, levels, policy.draw, high)
    for _ in range(_PREMIUM_ROUNDS if _fuel_lasts(dearest) else 0):
        trial = induce(outlook, levels, policy.draw, (low * high) ** 0.5)
        if _fuel_lasts(trial):
            dearest, high = trial, trial.steps.fuel_premium_per_l
        else:
            low = trial.steps.fuel_premium_per_l
    return dearest


def _fuel_lasts(policy: Policy) -> bool:
    outlook, modes, tank = policy.outlook, policy.modes, policy.outlook.assets.fuel_tank
    assert tank
    left_l, kept_l = policy.start.fuel_l, max(tank.final_min_l - tank.min_l, 0.0)
    if left_l >= kept_l + outlook.hours.sum() * modes.fuel_l_per_h.max():
        return True
    unlimited = policy.start._replace(fuel_l=inf)
    path = policy.follow(unlimited, len(outlook), steps=policy.steps._replace(room_l=inf))
    for step, (mode, power_kw) in enumerate(
        zip(path[walk.MODE].astype(int), path[walk.ENGINES_KW], strict=True)
    ):
        left_l -= outlook.hours[step] * np.interp(power_kw, modes.corners_kw[mode], modes.fuel_l_per_h[mode])
        if left_l < -1e-6:
            return False
        left_l = min(left_l + outlook.delivered_l[step], policy.steps.room_l)
        if step == outlook.planned - 1 and left_l < kept_l - 1e-6:
            return False
    return True


def _chains(outlook: Outlook, grid_states: int) -> Floats:
    """For each step, the discounted chances of going from each scenario to each."""
    bins, grid = 1 if outlook.blind else len(outlook.net.surprise_kw), outlook.grid
    chains = np.array(
        [_chain(bins, correlation) for correlation in outlook.net.correlation.round(2).tolist()]
    )
    if grid_states > 1:
        changes = np.array([[1 - grid.fails, grid.fails], [grid.returns, 1 - grid.returns]])
        chains = np.einsum("ght,tij->tgihj", changes, chains).reshape(len(outlook), 2 * bins, 2 * bins)
    return np.ascontiguousarray(chains * outlook.discount[:, np.newaxis, np.newaxis])


@lru_cache(maxsize=256)
def _chain(cases: int, correlation: float) -> Floats:
    """Chances of going between equally likely bins, for normal variables with this correlation."""
    normal, spread = NormalDist(), (1 - correlation**2) ** 0.5
    edges = [normal.inv_cdf(edge / cases) for edge in range(1, cases)]
    points = [normal.inv_cdf((rank + 0.5) / (8 * cases)) for rank in range(8 * cases)]
    below = np.array(
        [[0, *(normal.cdf((edge - correlation * z) / spread) for edge in edges), 1] for z in points]
    )
    return np.diff(below).reshape(cases, 8, cases).mean(axis=1)
