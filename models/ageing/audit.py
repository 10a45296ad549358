"""Life lost in each step of a finished run, by the planner's laws and by those too rich for a plan."""

import numpy as np

from models.ageing.law import IDLE_KW, Layers, WearLaw
from models.ageing.life_curves import cycles_at, drouilhet_shape, effective_kw
from models.ageing.usage import Usage
from models.arrays import Floats
from models.electrical.bank import Bank
from models.electrical.datasheet import Datasheet
from models.electrical.unit import REFERENCE_DEGC
from models.spells import spells

HOURS_PER_YEAR = 8766


def by_law(law: WearLaw, usage: Usage, capacity_kwh: float) -> Floats:
    life = law.step_life(usage.terminal_kw, usage.soc[1:], usage.hours)
    if law.layers_per_kwh:
        # The layers empty in the same order however a discharge is cut up, so its ends are enough.
        layers, turns = Layers(law, capacity_kwh, float(usage.soc[0])), usage.turns[1:]
        life[turns - 1] += [layers.move_to(level) for level in usage.soc[turns].tolist()]
    return life


def by_full_drouilhet(
    usage: Usage, bank: Bank, datasheet: Datasheet, usual_depth: float, lifetime_kwh: float
) -> Floats:
    """Drouilhet and Johnson's effective discharge, with the true depth and current of each discharge."""
    discharging = usage.terminal_kw > IDLE_KW
    start, end = spells(discharging).T
    relative_depth = np.maximum(usage.soc[start] - usage.soc[end], 0) / usual_depth
    u0, u1 = drouilhet_shape(datasheet, usual_depth)
    weight = np.zeros(len(discharging))
    weight[discharging] = np.repeat(relative_depth**u0 * np.exp(u1 * (relative_depth - 1)), end - start)
    return (
        weight * effective_kw(bank, datasheet, np.maximum(usage.terminal_kw, 0)) * usage.hours / lifetime_kwh
    )


def by_rainflow(usage: Usage, datasheet: Datasheet) -> Floats:
    """Each cycle's share of the datasheet's life (Miner's rule), at the temperature of the charge moved."""
    depth, count, last_step = usage.cycles
    moved = np.abs(np.diff(usage.soc))
    # Cold slows corrosion but not the wear of cycling, so it earns no credit here.
    heat = np.average(np.maximum(_heat(usage, datasheet), 1), weights=moved) if moved.any() else 1
    life = count * (depth > 0) / cycles_at(datasheet, depth)
    return np.asarray(heat * np.bincount(last_step, life, len(usage.hours)), dtype=float)


def by_calendar(usage: Usage, datasheet: Datasheet) -> Floats:
    if datasheet.calendar_years is None:
        return np.zeros(len(usage.hours))
    return _heat(usage, datasheet) * usage.hours / (datasheet.calendar_years * HOURS_PER_YEAR)


def _heat(usage: Usage, datasheet: Datasheet) -> Floats:
    return 2 ** ((usage.degc - REFERENCE_DEGC) / datasheet.halving_degc)
