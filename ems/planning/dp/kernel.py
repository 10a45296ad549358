"""Backward induction and the forward walk. Compiled by Numba.

The value is kept on an even grid of stored energy and interpolated between. A surprise is seen before
its step's decision, and follows a Markov chain. Values are indexed by scenario, mode, lock and level,
where a lock is the number of steps for which a minimum run or rest time still holds.
"""

import numpy as np

from ems.planning.dp.stage import (
    NEVER,
    TINY,
    Stage,
    change_kwh,
    entry,
    inner,
    limits_kw,
    list_moves,
    stage_at,
    supply,
    supply_cost,
    value_at,
    wear_per_h,
    zone_wear_per_h,
)
from ems.planning.dp.tables import Modes, Steps, Store
from models.arrays import Floats, Integers


@inner
def _try_limits(
    stage: Stage,
    store: Store,
    corners_kw: Floats,
    cost_per_h: Floats,
    cases_kw: Floats,
    range_kw: Floats,
    after: Floats,
    best: Floats,
) -> None:
    """Start `best` from charging or discharging as fast as each level allows."""
    for level in range(len(store.levels_kwh)):
        low_kw, high_kw = range_kw[0, level], range_kw[1, level]
        for lock in range(len(best)):
            best[lock, level] = NEVER
        for power_kw in (low_kw, high_kw):
            cost = supply_cost(stage, corners_kw, cost_per_h, cases_kw, power_kw, low_kw, high_kw)
            if cost < NEVER:
                final_kwh = store.levels_kwh[level] + change_kwh(store, power_kw, stage.hours)
                cost += stage.hours * wear_per_h(store, power_kw, final_kwh)
                for lock in range(len(best)):
                    best[lock, level] = min(best[lock, level], cost + value_at(after[lock], store, final_kwh))


@inner
def _try_move(
    store: Store, hours: float, power_kw: float, cost: float, range_kw: Floats, after: Floats, best: Floats
) -> None:
    """Lower `best` at every level from which this power is allowed and cheaper."""
    levels_kwh, count = store.levels_kwh, len(store.levels_kwh)
    spacing_kwh, moved_kwh = levels_kwh[1] - levels_kwh[0], change_kwh(store, power_kw, hours)
    shift = int(np.floor(moved_kwh / spacing_kwh + 1e-9))
    part = moved_kwh / spacing_kwh - shift
    beyond = int(part > 1e-9)
    for zone in range(len(store.zone_kwh)):
        with_wear = cost + hours * zone_wear_per_h(store, zone, power_kw)
        first = int(np.ceil((store.zone_kwh[zone, 0] - moved_kwh - levels_kwh[0]) / spacing_kwh - 1e-6))
        last = int(np.floor((store.zone_kwh[zone, 1] - moved_kwh - levels_kwh[0]) / spacing_kwh + 1e-6))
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
def _expect(value: Floats, chain: Floats, level_cost: Floats, after: Floats, mean: Floats) -> None:
    cases, mode_count, lock_count, level_count = value.shape
    for mode in range(mode_count):
        for lock in range(lock_count):
            for case in range(cases):
                for level in range(level_count):
                    after[case, mode, lock, level] = level_cost[level]
                for then in range(cases):
                    chance = chain[case, then]
                    for level in range(level_count):
                        after[case, mode, lock, level] += chance * value[then, mode, lock, level]
                for level in range(level_count):
                    mean[mode, lock, level] += after[case, mode, lock, level] / cases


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
    store: Store,
    chains: Floats,
    locks: Integers,
    value: Floats,
    moves_kw: Floats,
    expected: Floats,
) -> None:
    """From the final `value`, add to `expected` the mean cost still to come after each step.

    `chains[step]` holds the chances of going from each scenario to each in the next step, and
    `locks[step]` how many lock counts can occur after it.
    """
    after, staying = np.empty(value.shape), np.empty(value.shape)
    range_kw = np.empty((2, len(store.levels_kwh)))
    for step in range(len(steps.hours) - 1, -1, -1):
        _expect(value, chains[step], steps.level_cost[step], after, expected[step])
        lowest_kw, highest_kw, cases_kw = 0.0, 0.0, steps.net_kw[:, step]
        for level in range(len(store.levels_kwh)):
            range_kw[0, level], range_kw[1, level] = limits_kw(steps, store, step, store.levels_kwh[level])
            lowest_kw, highest_kw = min(lowest_kw, range_kw[0, level]), max(highest_kw, range_kw[1, level])
        for case in range(len(value) if step else 0):
            for mode in range(len(modes.min_kw)):
                if steps.mode_cost[step, mode] >= NEVER:
                    continue
                stage = stage_at(steps, modes, store, step, mode, len(cases_kw) - 1 if steps.blind else case)
                corners_kw, cost_per_h = modes.corners_kw[mode], modes.cost_per_h[mode]
                following, best = after[case, mode], staying[case, mode][: locks[step]]
                _try_limits(stage, store, corners_kw, cost_per_h, cases_kw, range_kw, following, best)
                count = list_moves(
                    stage, store, corners_kw, lowest_kw, highest_kw, store.levels_kwh[0], moves_kw
                )
                for move in range(count):
                    cost = supply_cost(stage, corners_kw, cost_per_h, cases_kw, moves_kw[move], -NEVER, NEVER)
                    if cost < NEVER:
                        _try_move(store, stage.hours, moves_kw[move], cost, range_kw, following, best)
            _switch(
                staying[case],
                steps.mode_cost[step],
                modes.switch_cost,
                steps.locked[step],
                locks[step],
                value[case],
            )


@entry
def walk(
    steps: Steps,
    modes: Modes,
    store: Store,
    expected: Floats,
    first: int,
    start: tuple[int, int, float],
    reluctance: tuple[float, float, float],
    moves_kw: Floats,
    path: Floats,
) -> None:
    """Follow the policy along the mean forecast from (mode, lock, stored kWh), filling `path`.

    `reluctance` prices change in the very first step: a switch, and each kWh away from a held power.
    Rows: mode, lock, genset kW, battery kW, grid kW, stored kWh at the end, the step's cost.
    """
    mode, lock, stored_kwh = start
    for step in range(first, first + path.shape[1]):
        switch_gain, held_kw, change_per_kwh = reluctance if step == 0 else (0.0, 0.0, 0.0)
        low_kw, high_kw = limits_kw(steps, store, step, stored_kwh)
        least, cases_kw = np.inf, steps.net_kw[:, step]
        for new in range(len(modes.min_kw)):
            is_locked = new != mode and lock > 0 and steps.mode_cost[step, mode] < NEVER
            if is_locked or steps.mode_cost[step, new] >= NEVER:
                continue
            stage = stage_at(steps, modes, store, step, new, len(cases_kw) - 1)
            corners_kw, cost_per_h = modes.corners_kw[new], modes.cost_per_h[new]
            new_lock = max(lock - 1, 0) if new == mode else steps.locked[step, mode, new]
            fixed = steps.mode_cost[step, new] + modes.switch_cost[mode, new] + switch_gain * (new != mode)
            count = list_moves(stage, store, corners_kw, low_kw, high_kw, stored_kwh, moves_kw)
            moves_kw[count], moves_kw[count + 1], moves_kw[count + 2] = low_kw, high_kw, held_kw
            for move in range(count + 3):
                power_kw = min(max(moves_kw[move], low_kw), high_kw)
                final_kwh = stored_kwh + change_kwh(store, power_kw, stage.hours)
                cost = fixed + supply_cost(stage, corners_kw, cost_per_h, cases_kw, power_kw, low_kw, high_kw)
                cost += stage.hours * (
                    wear_per_h(store, power_kw, final_kwh) + change_per_kwh * abs(power_kw - held_kw)
                )
                total = cost + value_at(expected[step, new, new_lock], store, final_kwh)
                if total < least - 1e-12 * abs(total):
                    least = total
                    _, genset_kw, grid_kw = supply(stage, corners_kw, cost_per_h, power_kw, low_kw, high_kw)
                    cost += value_at(steps.level_cost[step], store, final_kwh)
                    chosen = (float(new), float(new_lock), genset_kw, power_kw, grid_kw, final_kwh, cost)
                    for row in range(len(chosen)):
                        path[row, step - first] = chosen[row]
        mode, lock, stored_kwh = int(path[0, step - first]), int(path[1, step - first]), path[5, step - first]
