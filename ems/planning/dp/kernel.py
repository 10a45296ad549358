"""Backward induction. Compiled by Numba.

The value is kept on an even grid of stored energy and interpolated between. A surprise is seen before
its step's decision, and follows a Markov chain, as does the grid. Values are indexed by scenario, mode,
lock and level, where a lock is the number of steps for which a minimum run or rest time still holds.
"""

import numpy as np

from ems.planning.dp.compiler import entry, inner
from ems.planning.dp.stage import (
    NEVER,
    TINY,
    Stage,
    change_kwh,
    level_cost,
    limits_kw,
    list_moves,
    split_at,
    stage_at,
    supply_cost,
    value_at,
    wear_per_h,
    zone_wear_per_h,
)
from ems.planning.dp.tables import Bank, Modes, Steps
from models.arrays import Floats, Integers


@inner
def _limits_at(steps: Steps, bank: Bank, step: int, level: int) -> tuple[float, float]:
    """Where members differ in their losses, their own limits lead a little beyond the levels."""
    low_kw, high_kw = limits_kw(steps, bank, step, bank.members_kwh[level])
    levels_kwh, hours = bank.levels_kwh, steps.hours[step]
    return (
        max(low_kw, (levels_kwh[level] - levels_kwh[-1]) / (hours * bank.stored_per_kwh)),
        min(high_kw, (levels_kwh[level] - levels_kwh[0]) / (hours * bank.drawn_per_kwh)),
    )


@inner
def _try_limits(
    stage: Stage,
    bank: Bank,
    corners_kw: Floats,
    cost_per_h: Floats,
    surprises_kw: Floats,
    range_kw: Floats,
    after: Floats,
    best: Floats,
) -> None:
    """Start `best` from charging or discharging as fast as each level allows."""
    for level in range(len(bank.levels_kwh)):
        low_kw, high_kw = range_kw[0, level], range_kw[1, level]
        for lock in range(len(best)):
            best[lock, level] = NEVER
        for power_kw in (low_kw, high_kw):
            cost = supply_cost(stage, bank, corners_kw, cost_per_h, surprises_kw, power_kw, low_kw, high_kw)
            if cost < NEVER:
                final_kwh = bank.levels_kwh[level] + change_kwh(bank, power_kw, stage.hours)
                cost += stage.hours * wear_per_h(bank, power_kw, final_kwh)
                for lock in range(len(best)):
                    best[lock, level] = min(best[lock, level], cost + value_at(after[lock], bank, final_kwh))


@inner
def _try_move(
    bank: Bank, hours: float, power_kw: float, cost: float, range_kw: Floats, after: Floats, best: Floats
) -> None:
    """Lower `best` at every level from which this power is allowed and cheaper."""
    levels_kwh, count = bank.levels_kwh, len(bank.levels_kwh)
    spacing_kwh, moved_kwh = levels_kwh[1] - levels_kwh[0], change_kwh(bank, power_kw, hours)
    shift = int(np.floor(moved_kwh / spacing_kwh + 1e-9))
    part = moved_kwh / spacing_kwh - shift
    beyond = int(part > 1e-9)
    for zone in range(len(bank.zone_kwh)):
        with_wear = cost + hours * zone_wear_per_h(bank, zone, power_kw)
        first = int(np.ceil((bank.zone_kwh[zone, 0] - moved_kwh - levels_kwh[0]) / spacing_kwh - 1e-6))
        last = int(np.floor((bank.zone_kwh[zone, 1] - moved_kwh - levels_kwh[0]) / spacing_kwh + 1e-6))
        first, end = max(first, max(0, -shift)), min(last + 1, min(count, count - shift - beyond))
        for lock in range(len(best)):
            # Unsigned indices spare Numba its check for negative ones, which lets the loop vectorise.
            for k in range(max(end - first, 0)):
                i, j = np.uint64(first + k), np.uint64(first + k + shift)
                total = (
                    with_wear + after[lock, j] + part * (after[lock, j + np.uint64(beyond)] - after[lock, j])
                )
                allowed = (range_kw[0, i] - TINY <= power_kw) & (power_kw <= range_kw[1, i] + TINY)
                best[lock, i] = min(best[lock, i], total if allowed else NEVER)


@inner
def _expect(value: Floats, chances: Floats, locks: int, future: Floats) -> None:
    """The mean over the next step's scenarios."""
    cases, mode_count, _, level_count = value.shape
    for mode in range(mode_count):
        for lock in range(locks):
            for level in range(level_count):
                future[mode, lock, level] = 0.0
            for then in range(cases):
                chance = chances[then]
                for level in range(level_count):
                    future[mode, lock, level] += chance * value[then, mode, lock, level]


@inner
def _switch(
    staying: Floats, mode_cost: Floats, switch_cost: Floats, locked: Integers, known: int, value: Floats
) -> None:
    """A free genset takes the best of all modes; a locked one stays, unless it is barred from running."""
    mode_count, lock_count, level_count = value.shape
    for old in range(mode_count):
        for level in range(level_count):
            least = NEVER
            for new in range(mode_count):
                if mode_cost[new] < NEVER:
                    least = min(
                        least, mode_cost[new] + switch_cost[old, new] + staying[new, locked[old, new], level]
                    )
            value[old, 0, level] = least
            for lock in range(1, lock_count):
                stays = mode_cost[old] < NEVER
                value[old, lock, level] = (
                    mode_cost[old] + staying[old, min(lock, known) - 1, level] if stays else least
                )


@entry
def solve(
    steps: Steps,
    modes: Modes,
    bank: Bank,
    chains: Floats,
    locks: Integers,
    value: Floats,
    moves_kw: Floats,
    future: Floats,
) -> None:
    """From the final `value`, fill `future` with the mean cost still to come after each step.

    `chains[step]` holds the chances of going from each scenario to each in the next step, and
    `locks[step]` how many lock counts can occur after it.
    """
    cases, mode_count, lock_count, level_count = value.shape
    bins = cases // steps.mode_cost.shape[1]
    after, staying = np.empty((lock_count, level_count)), np.empty((mode_count, lock_count, level_count))
    range_kw, penalty = np.empty((2, level_count)), np.empty((mode_count, level_count))
    for step in range(len(steps.hours) - 1, -1, -1):
        for case in range(cases):
            _expect(value, chains[step, case], locks[step], future[step, case])
        lowest_kw, highest_kw, surprises_kw = 0.0, 0.0, steps.surprise_kw[step]
        for level in range(level_count):
            range_kw[0, level], range_kw[1, level] = _limits_at(steps, bank, step, level)
            lowest_kw, highest_kw = min(lowest_kw, range_kw[0, level]), max(highest_kw, range_kw[1, level])
        split = split_at(steps, bank, step, bank.members_kwh[0], bank.members_kwh[-1])
        for case in range(cases if step else 0):
            grid, surprise_kw = case // bins, 0.0 if steps.blind else surprises_kw[case % bins]
            for mode in range(mode_count):
                if steps.mode_cost[step, grid, mode] >= NEVER:
                    continue
                for level in range(0 if case % bins else level_count):
                    penalty[mode, level] = level_cost(steps, bank, step, grid, mode, bank.levels_kwh[level])
                for lock in range(locks[step]):
                    for level in range(level_count):
                        after[lock, level] = future[step, case, mode, lock, level] + penalty[mode, level]
                stage = stage_at(steps, modes, bank, step, grid, mode, surprise_kw, 0.0, split)
                corners_kw, cost_per_h = modes.corners_kw[mode], modes.cost_per_h[mode]
                best = staying[mode][: locks[step]]
                _try_limits(stage, bank, corners_kw, cost_per_h, surprises_kw, range_kw, after, best)
                count = list_moves(
                    stage, bank, corners_kw, lowest_kw, highest_kw, bank.levels_kwh[0], moves_kw
                )
                for move in range(count):
                    power_kw = moves_kw[move]
                    cost = supply_cost(
                        stage, bank, corners_kw, cost_per_h, surprises_kw, power_kw, -NEVER, NEVER
                    )
                    if cost < NEVER:
                        _try_move(bank, stage.hours, power_kw, cost, range_kw, after, best)
            mode_cost, switch_cost = steps.mode_cost[step, grid], steps.switch_cost[step]
            _switch(staying, mode_cost, switch_cost, steps.locked[step], locks[step], value[case])
