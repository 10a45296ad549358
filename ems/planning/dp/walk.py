"""Follows the policy forward along one course of events. Compiled by Numba."""

from typing import NamedTuple

from ems.planning.dp.compiler import entry, inner, shared
from ems.planning.dp.stage import (
    NEVER,
    along,
    change_kwh,
    given_kw,
    level_cost,
    limits_kw,
    list_moves,
    main_kw,
    member_limits_kw,
    split_at,
    stage_at,
    supply,
    supply_cost,
    value_at,
    wear_per_h,
)
from ems.planning.dp.tables import BASE_KWH, DRAWN_PER_KWH, MAX_KWH, STORED_PER_KWH, Bank, Modes, Steps
from models.arrays import Floats, Integers

TOTAL, MODE, LOCK, ENGINES_KW, BANK_KW, GRID_KW, LOST_KW, STORED_KWH, BUY, SELL, MEMBERS = range(11)
"""The rows of a path. `TOTAL` includes all later costs. `BUY` and `SELL` are what a little more demand would
cost and a little less would save, per kWh. From `MEMBERS` on come each member's power and energy."""
ANY_MODE = -1


class Position(NamedTuple):
    step: int
    mode: int
    lock: int
    held_kwh: Floats
    fuel_l: float
    """What may still be burnt."""


class Course(NamedTuple):
    """What happens in each step."""

    surprise_kw: Floats
    grid: Integers
    case: Integers
    side_kw: Floats
    """What the assets that ask for prices already add to the net load."""
    probe_kw: float
    """The change in demand that is priced. 0 for no prices."""
    held_kw: float
    change_per_kwh: float
    """The price of each kWh away from `held_kw` in the very first step."""


@shared
def _choose(
    steps: Steps,
    modes: Modes,
    bank: Bank,
    future: Floats,
    at: Position,
    course: Course,
    only: int,
    more_kw: float,
    moves_kw: Floats,
    chosen: Floats,
) -> float:
    """Write the best step from a position into `chosen`, and return its total."""
    step, mode, grid = at.step, at.mode, course.grid[at.step]
    low_kw, high_kw = limits_kw(steps, bank, step, at.held_kwh)
    stored_kwh, least, surprises_kw = 0.0, NEVER, steps.surprise_kw[step]
    for member in range(len(at.held_kwh)):
        stored_kwh += at.held_kwh[member]
    change_per_kwh = 0.0 if step else course.change_per_kwh
    split = split_at(steps, bank, step, at.held_kwh, at.held_kwh)
    for new in range(len(modes.min_kw)):
        is_locked = new != mode and at.lock > 0 and steps.mode_cost[step, grid, mode] < NEVER
        if steps.mode_cost[step, grid, new] >= NEVER or (is_locked if only == ANY_MODE else new != only):
            continue
        stage = stage_at(steps, modes, bank, step, grid, new, course.surprise_kw[step], more_kw, split)
        corners_kw, cost_per_h = modes.corners_kw[new], modes.cost_per_h[new]
        lock = max(at.lock - 1, 0) if new == mode else steps.locked[step, mode, new]
        fixed = steps.mode_cost[step, grid, new] + steps.switch_cost[step, mode, new]
        # The last litres are too few for another run, so there is no point in saving them.
        is_last = at.fuel_l < stage.hours * modes.fuel_l_per_h[new, -1]
        count = list_moves(stage, bank, corners_kw, low_kw, high_kw, stored_kwh, moves_kw)
        moves_kw[count], moves_kw[count + 1], moves_kw[count + 2] = low_kw, high_kw, course.held_kw
        count += 3
        for floor_kwh in steps.floor_kwh[step, grid, new]:
            gain_kw = (floor_kwh - stored_kwh) / stage.hours
            moves_kw[count] = -gain_kw / (bank.stored_per_kwh if gain_kw > 0 else bank.drawn_per_kwh)
            count += low_kw < moves_kw[count] < high_kw
        for move in range(count):
            power_kw = min(max(moves_kw[move], low_kw), high_kw)
            total = fixed + supply_cost(
                stage, bank, corners_kw, cost_per_h, surprises_kw, power_kw, low_kw, high_kw
            )
            if total >= NEVER:
                continue
            final_kwh = stored_kwh + change_kwh(bank, power_kw, stage.hours)
            final_kwh = min(max(final_kwh, bank.levels_kwh[0]), bank.levels_kwh[-1])
            total += stage.hours * wear_per_h(bank, power_kw, final_kwh)
            total += stage.hours * change_per_kwh * abs(power_kw - course.held_kw)
            total += level_cost(steps, bank, step, grid, new, final_kwh)
            total += value_at(future[step, course.case[step], new, lock], bank, final_kwh)
            if total >= least - 1e-12 * abs(total) and not is_last:
                continue
            short_kw = stage.net_kw - given_kw(stage, bank, power_kw)
            _, engines_kw, grid_kw = supply(
                stage, corners_kw, cost_per_h, short_kw, power_kw, low_kw, high_kw
            )
            burnt_l = stage.hours * along(engines_kw, corners_kw, modes.fuel_l_per_h[new])
            total -= is_last * steps.fuel_premium_per_l * burnt_l
            if total < least - 1e-12 * abs(total) and burnt_l <= at.fuel_l + 1e-9:
                least = chosen[TOTAL] = total
                chosen[MODE], chosen[LOCK], chosen[STORED_KWH] = new, lock, final_kwh
                chosen[ENGINES_KW], chosen[BANK_KW], chosen[GRID_KW] = engines_kw, power_kw, grid_kw
                chosen[LOST_KW], chosen[MEMBERS] = short_kw - engines_kw - grid_kw, main_kw(stage, power_kw)
    return least


@inner
def _share_kw(steps: Steps, bank: Bank, at: Position, member: int, fill: float, total_kw: float) -> float:
    """The power that takes a member towards some fill, without its going against the others."""
    own, held_kwh = bank.members[member], at.held_kwh[member]
    low_kw, high_kw = member_limits_kw(steps, bank, at.step, member, held_kwh)
    over_kw = (held_kwh - own[BASE_KWH] - fill * (own[MAX_KWH] - own[BASE_KWH])) / steps.hours[at.step]
    if total_kw > 0:
        return min(max(over_kw / own[DRAWN_PER_KWH], 0.0), high_kw)
    return min(max(over_kw / own[STORED_PER_KWH], low_kw), 0.0)


@inner
def _divide(steps: Steps, bank: Bank, at: Position, row: Floats) -> None:
    """Share the bank's power so that its members end as equally full as they can.

    The part of one that is behind a converter has been settled, as the balance rests on it.
    """
    count, first, low, high = len(at.held_kwh), int(bank.conversion_kw.shape[1] > 0), -16.0, 1.0
    total_kw = row[BANK_KW] - first * row[MEMBERS]
    for _ in range(48 if count > first + 1 else 0):
        fill, shared_kw = (low + high) / 2, 0.0
        for member in range(first, count):
            shared_kw += _share_kw(steps, bank, at, member, fill, total_kw)
        low, high = (fill, high) if shared_kw > total_kw else (low, fill)
    for member in range(count):
        power_kw = _share_kw(steps, bank, at, member, high, total_kw) if count > first + 1 else total_kw
        power_kw = row[MEMBERS] if member < first else power_kw
        per_kwh = bank.members[member, DRAWN_PER_KWH if power_kw > 0 else STORED_PER_KWH]
        at.held_kwh[member] -= power_kw * steps.hours[at.step] * per_kwh
        row[MEMBERS + 2 * member], row[MEMBERS + 2 * member + 1] = power_kw, at.held_kwh[member]


@entry
def walk(
    steps: Steps,
    modes: Modes,
    bank: Bank,
    future: Floats,
    start: Position,
    course: Course,
    first_mode: int,
    moves_kw: Floats,
    path: Floats,
) -> None:
    """Fill `path`, which has a line for each step and is all `NEVER` to begin with."""
    at, spare = (
        Position(start.step, start.mode, start.lock, start.held_kwh.copy(), start.fuel_l),
        path[0].copy(),
    )
    for row in path:
        step, hours, only = at.step, steps.hours[at.step], first_mode if at.step == start.step else ANY_MODE
        if course.probe_kw:
            base_kw, probe_kw = -course.side_kw[step], course.probe_kw
            base = _choose(steps, modes, bank, future, at, course, only, base_kw, moves_kw, spare)
            more = _choose(steps, modes, bank, future, at, course, only, base_kw + probe_kw, moves_kw, spare)
            less = _choose(steps, modes, bank, future, at, course, only, base_kw - probe_kw, moves_kw, spare)
            row[BUY], row[SELL] = (more - base) / (probe_kw * hours), (base - less) / (probe_kw * hours)
        if _choose(steps, modes, bank, future, at, course, only, 0.0, moves_kw, row) >= NEVER:
            # Only an empty tank leaves nothing to choose, and it stops an engine whatever its timer says.
            off = 0 * only
            if (
                only != ANY_MODE
                or _choose(steps, modes, bank, future, at, course, off, 0.0, moves_kw, row) >= NEVER
            ):
                return
        _divide(steps, bank, at, row)
        mode = int(row[MODE])
        burnt_l = hours * along(row[ENGINES_KW], modes.corners_kw[mode], modes.fuel_l_per_h[mode])
        fuel_l = min(at.fuel_l - burnt_l + steps.delivered_l[step], steps.room_l)
        at = Position(step + 1, mode, int(row[LOCK]), at.held_kwh, fuel_l)
