"""The cost of one step, given the gensets' mode and the battery's power. Compiled by Numba.

Each step's numbers are first gathered into a `Stage` of scalars, as Numba counts references to arrays
and that costs more than this arithmetic. Plain loops stand where NumPy would read better, because each
array expression adds seconds to the first compilation.
"""

from typing import NamedTuple

import numpy as np

from ems.planning.dp.compiler import inner, shared
from ems.planning.dp.tables import (
    BASE_KWH,
    CHARGE_LIMIT,
    DRAWN_PER_KWH,
    MAX_KWH,
    MIN_KWH,
    SETPOINT,
    START_STOP,
    STORED_PER_KWH,
    Bank,
    Modes,
    Steps,
)
from models.ageing.law import IDLE_KW
from models.arrays import Floats

TINY = 1e-7
NEVER = 1e30
_ZONE_SLACK_KWH = 1e-6
_MOST_CORRECTIONS = 60


class Split(NamedTuple):
    """How the bank's power falls to the store behind the converter, and to the others."""

    giving_share: float
    taking_share: float
    main_low_kw: float
    main_high_kw: float
    others_low_kw: float
    others_high_kw: float


class Stage(NamedTuple):
    hours: float
    net_kw: float
    spillable_kw: float
    limitable_kw: float
    sun_kw: float
    """Behind the converter."""
    main_clips_at_kw: float
    """Beyond this power of its own store, the converter passes no more."""
    clips_at_kw: float
    """Nor does the bus get more beyond this power of the bank."""
    split: Split
    max_import_kw: float
    max_export_kw: float
    import_per_kwh: float
    export_per_kwh: float
    paid_peak_kw: float
    peak_per_kw: float
    spill_per_kwh: float
    early_spill_per_kwh: float
    lost_per_kwh: float
    lever: int
    least_kw: float
    min_kw: float
    rated_kw: float
    battery_is_free: bool
    """It holds a setpoint, and the grid takes what is left."""
    blind: bool


@shared
def split_at(steps: Steps, bank: Bank, step: int, emptiest_kwh: Floats, fullest_kwh: Floats) -> Split:
    """By what each has to give and has room for, which evens them out."""
    if len(bank.members) == 1 or not bank.conversion_kw.shape[1]:
        return Split(1.0, 1.0, -NEVER, NEVER, 0.0, 0.0)
    left_kwh, room_kwh, low_kw, high_kw = 0.0, TINY, 0.0, 0.0
    for member in range(len(bank.members) - 1, -1, -1):
        own_left_kwh = max(fullest_kwh[member] - bank.members[member, BASE_KWH], TINY)
        own_room_kwh = max(bank.members[member, MAX_KWH] - emptiest_kwh[member], 0.0)
        own_low_kw = member_limits_kw(steps, bank, step, member, emptiest_kwh[member])[0]
        own_high_kw = member_limits_kw(steps, bank, step, member, fullest_kwh[member])[1]
        left_kwh, room_kwh = left_kwh + own_left_kwh, room_kwh + own_room_kwh
        if member:
            low_kw, high_kw = low_kw + own_low_kw, high_kw + own_high_kw
    return Split(own_left_kwh / left_kwh, own_room_kwh / room_kwh, own_low_kw, own_high_kw, low_kw, high_kw)


@inner
def stage_at(
    steps: Steps,
    modes: Modes,
    bank: Bank,
    step: int,
    grid: int,
    mode: int,
    surprise_kw: float,
    more_kw: float,
    split: Split,
) -> Stage:
    """A surprise may be in the sun. `more_kw` is demand."""
    net_kw, renewable_kw = steps.net_kw[step] + surprise_kw + more_kw, steps.renewable_kw[step]
    on_grid = steps.max_import_kw[step, grid] + steps.max_export_kw[step, grid] > 0
    sun_kw, main_clips_at_kw, clips_at_kw, over_kw = 0.0, NEVER, NEVER, 0.0
    if bank.conversion_kw.shape[1]:
        sun_kw = max(steps.sun_kw[step] + steps.sun_per_surprise[step] * surprise_kw, 0.0)
        main_clips_at_kw = _from_terminals_kw(bank, steps.most_dc_kw[step] - sun_kw)
        clips_at_kw = max(main_clips_at_kw, split.main_low_kw) + split.others_high_kw
        passed_kw = along(steps.most_dc_kw[step], bank.conversion_kw[0], bank.conversion_kw[1])
        others_kw = split.others_high_kw + modes.corners_kw[mode, -1] + steps.max_import_kw[step, grid]
        over_kw = net_kw + sun_kw - passed_kw - others_kw
    net_kw -= min(max(max(surprise_kw, over_kw), 0.0), steps.yielding_kw[step])
    surplus_kw = -net_kw - steps.unspillable_kw[step]
    spillable_kw = max(max((renewable_kw > 0) * (renewable_kw - surprise_kw), surplus_kw), 0.0)
    return Stage(
        steps.hours[step],
        net_kw,
        spillable_kw,
        spillable_kw * steps.limitable_share[step],
        sun_kw,
        main_clips_at_kw,
        clips_at_kw,
        split,
        steps.max_import_kw[step, grid],
        steps.max_export_kw[step, grid],
        steps.import_per_kwh[step],
        steps.export_per_kwh[step],
        steps.paid_peak_kw[step],
        steps.peak_per_kw,
        steps.spill_per_kwh,
        steps.early_spill_per_kwh,
        steps.lost_per_kwh,
        modes.lever[mode],
        modes.corners_kw[mode, 0],
        modes.min_kw[mode],
        modes.corners_kw[mode, -1],
        bank.takes_setpoint and on_grid and modes.lever[mode] == SETPOINT,
        steps.blind,
    )


@inner
def along(x: float, xs: Floats, ys: Floats) -> float:
    """A short curve's value."""
    for i in range(1, len(xs)):
        if x <= xs[i] and xs[i] > xs[i - 1]:
            return ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1])
    return ys[-1]


@inner
def _from_terminals_kw(bank: Bank, terminal_kw: float) -> float:
    return terminal_kw * bank.usual_efficiency if terminal_kw > 0 else terminal_kw / bank.usual_efficiency


@inner
def main_kw(stage: Stage, battery_kw: float) -> float:
    """The part of the bank's power that is behind the converter."""
    split = stage.split
    power_kw = battery_kw * (split.giving_share if battery_kw > 0 else split.taking_share)
    power_kw = min(min(power_kw, stage.main_clips_at_kw), battery_kw - split.others_low_kw)
    return min(max(max(power_kw, battery_kw - split.others_high_kw), split.main_low_kw), split.main_high_kw)


@inner
def given_kw(stage: Stage, bank: Bank, battery_kw: float) -> float:
    """`Converter.given_kw`, and what the other members give."""
    return battery_kw if stage.clips_at_kw == NEVER else _converted_kw(stage, bank, battery_kw)


@shared
def _converted_kw(stage: Stage, bank: Bank, battery_kw: float) -> float:
    behind_kw = main_kw(stage, battery_kw)
    passed_kw, efficiency = min(behind_kw, stage.main_clips_at_kw), bank.usual_efficiency
    dc_kw = stage.sun_kw + (passed_kw / efficiency if passed_kw > 0 else passed_kw * efficiency)
    return (
        along(dc_kw, bank.conversion_kw[0], bank.conversion_kw[1]) - stage.sun_kw + (battery_kw - behind_kw)
    )


@inner
def _battery_giving_kw(stage: Stage, bank: Bank, bus_kw: float) -> float:
    """Its inverse."""
    return bus_kw if stage.clips_at_kw == NEVER else _converted_for_kw(stage, bank, bus_kw)


@shared
def _converted_for_kw(stage: Stage, bank: Bank, bus_kw: float) -> float:
    dc_kw = along(bus_kw + stage.sun_kw, bank.conversion_kw[1], bank.conversion_kw[0])
    power_kw = min(_from_terminals_kw(bank, dc_kw - stage.sun_kw), stage.clips_at_kw)
    # That is exact for a lone store. With others, losses differ so little that corrections soon settle.
    for _ in range(_MOST_CORRECTIONS if len(bank.members) > 1 else 0):
        before_kw = power_kw
        power_kw = min(power_kw + bus_kw - given_kw(stage, bank, power_kw), stage.clips_at_kw)
        if abs(power_kw - before_kw) < TINY / 100:
            break
    return power_kw


@inner
def _leftover_cost(stage: Stage, short_kw: float, grid_kw: float, saturated: bool, exhausted: bool) -> float:
    """The grid's bill and what is lost. It is never chosen where the battery would have stepped in."""
    lost_kw = short_kw - grid_kw
    if not stage.blind:
        passive = not stage.battery_is_free
        if not exhausted and (lost_kw > TINY or (passive and grid_kw > TINY)):
            return NEVER
        if not saturated and (-lost_kw > stage.limitable_kw + TINY or (passive and grid_kw < -TINY)):
            return NEVER
    per_h = grid_kw * (stage.import_per_kwh if grid_kw > 0 else stage.export_per_kwh)
    spill_kw = min(max(-lost_kw, 0.0), np.inf if stage.blind else stage.spillable_kw)
    per_h += stage.spill_per_kwh * spill_kw + stage.lost_per_kwh * max(abs(lost_kw) - spill_kw - TINY, 0.0)
    per_h += 0.0 if saturated or stage.blind else stage.early_spill_per_kwh * spill_kw
    return stage.hours * per_h + stage.peak_per_kw * max(grid_kw - stage.paid_peak_kw, 0.0)


@inner
def _with_grid(stage: Stage, short_kw: float, saturated: bool, exhausted: bool) -> tuple[float, float]:
    """Cost and grid power. At a negative price it can pay to curtail, and to import in its place."""
    grid_kw = min(max(short_kw, -stage.max_export_kw), stage.max_import_kw)
    cost = _leftover_cost(stage, short_kw, grid_kw, saturated, exhausted)
    if min(stage.import_per_kwh, stage.export_per_kwh) < 0 and not stage.blind:
        most_kw = min(max(short_kw + stage.limitable_kw, -stage.max_export_kw), stage.max_import_kw)
        for other_kw in (most_kw, min(max(0.0, grid_kw), most_kw)):
            other = _leftover_cost(stage, short_kw, other_kw, saturated, exhausted)
            if other < cost:
                cost, grid_kw = other, other_kw
    return cost, grid_kw


@inner
def supply(
    stage: Stage,
    corners_kw: Floats,
    cost_per_h: Floats,
    short_kw: float,
    battery_kw: float,
    low_kw: float,
    high_kw: float,
) -> tuple[float, float, float]:
    """The cheapest way to meet what a battery with these limits leaves: cost, genset kW, grid kW."""
    saturated, exhausted = battery_kw <= low_kw + TINY, battery_kw >= min(high_kw, stage.clips_at_kw) - TINY
    genset_kw = min(max(short_kw, stage.least_kw), stage.rated_kw)
    if genset_kw < stage.rated_kw - TINY and not saturated:
        too_light = short_kw < stage.min_kw - TINY or battery_kw > TINY
        if stage.lever == START_STOP or (stage.lever == CHARGE_LIMIT and too_light):
            return NEVER, 0.0, 0.0
    cost, grid_kw = _with_grid(stage, short_kw - genset_kw, saturated, exhausted)
    if stage.rated_kw == 0:
        return cost, 0.0, grid_kw
    cost += stage.hours * along(genset_kw, corners_kw, cost_per_h)
    if stage.lever == SETPOINT and stage.max_import_kw + stage.max_export_kw > 0:
        exchanges_kw = (stage.max_import_kw, stage.paid_peak_kw, -stage.max_export_kw)
        for option in range(len(corners_kw) + 3):
            other_kw = short_kw - exchanges_kw[option] if option < 3 else corners_kw[option - 3]
            other_kw = min(max(other_kw, stage.least_kw), stage.rated_kw)
            other, other_grid_kw = _with_grid(stage, short_kw - other_kw, saturated, exhausted)
            other += stage.hours * along(other_kw, corners_kw, cost_per_h)
            if other < cost:
                cost, genset_kw, grid_kw = other, other_kw, other_grid_kw
    return cost, genset_kw, grid_kw


@inner
def supply_cost(
    stage: Stage,
    bank: Bank,
    corners_kw: Floats,
    cost_per_h: Floats,
    surprises_kw: Floats,
    battery_kw: float,
    low_kw: float,
    high_kw: float,
) -> float:
    """A setpoint that is fixed beforehand pays the mean over the scenarios of net load."""
    short_kw = stage.net_kw - given_kw(stage, bank, battery_kw)
    if not stage.blind:
        # Most limits lie beyond what the bus can give or take, and need no closer look.
        has_more = battery_kw < min(high_kw, stage.clips_at_kw) - TINY
        if short_kw > stage.rated_kw + stage.max_import_kw + 2 * TINY and has_more:
            return NEVER
        if -short_kw > stage.max_export_kw + stage.limitable_kw + 2 * TINY and battery_kw > low_kw + TINY:
            return NEVER
        return supply(stage, corners_kw, cost_per_h, short_kw, battery_kw, low_kw, high_kw)[0]
    total = 0.0
    for case in range(len(surprises_kw)):
        left_kw, as_if_kw = short_kw + surprises_kw[case], battery_kw - surprises_kw[case]
        total += supply(stage, corners_kw, cost_per_h, left_kw, as_if_kw, low_kw, high_kw)[0]
    return total / len(surprises_kw)


@inner
def change_kwh(bank: Bank, battery_kw: float, hours: float) -> float:
    return -battery_kw * hours * (bank.drawn_per_kwh if battery_kw > 0 else bank.stored_per_kwh)


@inner
def member_limits_kw(
    steps: Steps, bank: Bank, step: int, member: int, held_kwh: float
) -> tuple[float, float]:
    """One store's lowest and highest power through a step."""
    own, taper, hours = bank.members[member], steps.tapers[steps.taper_of[step], member], steps.hours[step]
    room_kw = (own[MAX_KWH] - held_kwh) / (hours * own[STORED_PER_KWH])
    left_kw = (held_kwh - own[MIN_KWH]) / (hours * own[DRAWN_PER_KWH])
    charge_kw = min(min(room_kw, along(held_kwh, taper[0], taper[1])), steps.max_charge_kw[step, member])
    return -max(0.0, charge_kw), max(0.0, min(left_kw, steps.max_discharge_kw[step, member]))


@inner
def limits_kw(steps: Steps, bank: Bank, step: int, held_kwh: Floats) -> tuple[float, float]:
    low_kw, high_kw = 0.0, 0.0
    for member in range(len(held_kwh)):
        own_low_kw, own_high_kw = member_limits_kw(steps, bank, step, member, held_kwh[member])
        low_kw, high_kw = low_kw + own_low_kw, high_kw + own_high_kw
    return low_kw, high_kw


@inner
def level_cost(steps: Steps, bank: Bank, step: int, grid: int, mode: int, stored_kwh: float) -> float:
    """The penalty for ending a step at this level."""
    cost = steps.overfull_per_kwh_h * steps.hours[step] * max(stored_kwh - bank.max_kwh, 0.0)
    for floor in range(steps.floor_per_kwh.shape[1]):
        under_kwh = steps.floor_kwh[step, grid, mode, floor] - stored_kwh
        cost += steps.floor_per_kwh[step, floor] * max(under_kwh, 0.0)
    return cost


@inner
def zone_wear_per_h(bank: Bank, zone: int, battery_kw: float) -> float:
    """`WearZone.life_per_h`, priced."""
    if battery_kw < -IDLE_KW:
        return bank.zone_costs[zone, 0] - bank.zone_costs[zone, 2] * battery_kw
    if battery_kw <= IDLE_KW:
        return 0.0
    by_power, lines = 0.0, bank.zone_lines
    for line in range(lines.shape[1]):
        by_power = max(by_power, lines[zone, line, 0] * battery_kw + lines[zone, line, 1])
    return bank.zone_costs[zone, 1] + by_power


@inner
def wear_per_h(bank: Bank, battery_kw: float, final_kwh: float) -> float:
    lowest = NEVER
    for zone in range(len(bank.zone_kwh)):
        if bank.zone_kwh[zone, 0] - _ZONE_SLACK_KWH <= final_kwh <= bank.zone_kwh[zone, 1] + _ZONE_SLACK_KWH:
            lowest = min(lowest, zone_wear_per_h(bank, zone, battery_kw))
    return lowest


@inner
def value_at(values: Floats, bank: Bank, stored_kwh: float) -> float:
    place = (stored_kwh - bank.levels_kwh[0]) / (bank.levels_kwh[1] - bank.levels_kwh[0])
    below = min(max(int(place), 0), len(values) - 2)
    return values[below] + (values[below + 1] - values[below]) * (place - below)


@inner
def list_moves(
    stage: Stage,
    bank: Bank,
    corners_kw: Floats,
    low_kw: float,
    high_kw: float,
    from_kwh: float,
    moves_kw: Floats,
) -> int:
    """Write the battery powers worth trying into `moves_kw`, and return how many there are.

    They are those at which the step's cost has a corner, and those that lead from `from_kwh` to a level.
    """
    if not stage.blind:
        steered = stage.battery_is_free or (stage.rated_kw > 0 and stage.lever != START_STOP)
        least_kw = stage.net_kw - stage.rated_kw - stage.max_import_kw * steered
        low_kw = max(low_kw, _battery_giving_kw(stage, bank, least_kw))
        most_kw = _battery_giving_kw(stage, bank, stage.net_kw + stage.max_export_kw * steered)
        high_kw = min(high_kw, max(most_kw, 0.0))
        if not steered:
            high_kw = min(high_kw, _battery_giving_kw(stage, bank, stage.net_kw + stage.limitable_kw))
    spacing_kwh = bank.levels_kwh[1] - bank.levels_kwh[0]
    offset_kwh = from_kwh - bank.levels_kwh[0]
    lowest = int(np.ceil((offset_kwh + change_kwh(bank, high_kw, stage.hours)) / spacing_kwh))
    highest = int(np.floor((offset_kwh + change_kwh(bank, low_kw, stage.hours)) / spacing_kwh))
    others_kw = (
        stage.net_kw,
        0.0,
        stage.min_kw,
        stage.max_import_kw,
        stage.paid_peak_kw,
        -stage.max_export_kw,
    )
    wear_from = len(others_kw) + len(corners_kw)
    converter_from = wear_from + len(bank.corners_kw)
    levels_from, count = converter_from + bank.conversion_kw.shape[1], 0
    for index in range(levels_from + max(highest - lowest + 1, 0)):
        if index < wear_from:
            other_kw = others_kw[index] if index < len(others_kw) else corners_kw[index - len(others_kw)]
            if index > 1 and other_kw == 0:
                continue
            power_kw = _battery_giving_kw(stage, bank, stage.net_kw - other_kw) if index else 0.0
        elif index < converter_from:
            power_kw = bank.corners_kw[index - wear_from]
        elif index < levels_from:
            dc_kw = bank.conversion_kw[0, index - converter_from]
            power_kw = min(_from_terminals_kw(bank, dc_kw - stage.sun_kw), stage.clips_at_kw)
        else:
            gain_kw = ((lowest + index - levels_from) * spacing_kwh - offset_kwh) / stage.hours
            power_kw = -gain_kw / (bank.stored_per_kwh if gain_kw > 0 else bank.drawn_per_kwh)
        if low_kw - TINY <= power_kw <= high_kw + TINY:
            moves_kw[count] = power_kw
            count += 1
    return count


def room_for_moves(modes: Modes, bank: Bank) -> Floats:
    corners = modes.corners_kw.shape[1] + len(bank.corners_kw) + bank.conversion_kw.shape[1]
    return np.empty(2 * len(bank.levels_kwh) + corners + 16)
