"""The planner's ageing models, derived from a datasheet and scaled to a known life."""

from dataclasses import dataclass

from models.ageing import Ageing
from models.ageing.audit import by_law
from models.ageing.copetti import Copetti
from models.ageing.depth import Depth
from models.ageing.drouilhet import Drouilhet
from models.ageing.life_curves import cycles_at, effective_power_points, power_law
from models.ageing.throughput import Throughput
from models.ageing.usage import Usage
from models.ageing.zhao import Zhao
from models.electrical.bank import Bank
from models.electrical.datasheet import Datasheet

RATED_H = 10
"""With no log, a cycle is taken to run at the ten-hour rate, both ways."""
MIN_FULL_CYCLES = 0.5
"""A log with less says nothing of how the battery is usually used."""
_PACE = {
    "drouilhet": ("lifetime_kwh", -1),
    "copetti": ("life_per_h", 1),
    "zhao": ("lifetime_kwh", -1),
    "depth": ("full_cycles", -1),
    "throughput": ("lifetime_kwh", -1),
}
"""The parameter that sets each model's pace, and the power to which wear follows it."""


@dataclass(frozen=True)
class Derivation:
    ageing: Ageing
    usual_depth: float
    usual_cycles: float
    lifetime_kwh: float
    max_kw: float
    segment_error_kw: float


def derive(
    bank: Bank, datasheet: Datasheet, max_kw: float, usual_depth: float | None, usage: Usage | None
) -> Derivation:
    """The usual depth is the one given, or else the log's, or else the datasheet's shallowest."""
    typical = usage if usage and usage.full_cycles >= MIN_FULL_CYCLES else None
    depth = usual_depth or (typical.usual_depth if typical else datasheet.cycle_life[0][0])
    cycles = float(cycles_at(datasheet, depth))
    lifetime_kwh = cycles * depth * bank.capacity_kwh
    points, error_kw = effective_power_points(bank, datasheet, max_kw)
    full_cycles, exponent = power_law(datasheet)
    ageing = Ageing(
        model="drouilhet" if bank.model.copetti else "depth",
        drouilhet=Drouilhet(lifetime_kwh=lifetime_kwh, effective_power=tuple(points)),
        copetti=Copetti(life_per_h=1 / (cycles * 2 * depth * RATED_H)),
        zhao=Zhao(lifetime_kwh=lifetime_kwh),
        depth=Depth(full_cycles=full_cycles, exponent=exponent),
        throughput=Throughput(lifetime_kwh=2 * lifetime_kwh),
    )
    if typical and (life := life_lost(ageing, "drouilhet", typical, bank.capacity_kwh)) > 0:
        # No datasheet gives hours of work, so Copetti's model is made to agree with Drouilhet's on this log.
        ageing = _scaled(ageing, "copetti", typical, bank.capacity_kwh, life)
    return Derivation(ageing, depth, cycles, lifetime_kwh, max_kw, error_kw)


def scaled_to_life(ageing: Ageing, usage: Usage, capacity_kwh: float, life_days: float) -> Ageing:
    """Every model paced so that this use, kept up, would end the battery in `life_days`."""
    for name in _PACE:
        if getattr(ageing, name) is not None:
            ageing = _scaled(ageing, name, usage, capacity_kwh, usage.days / life_days)
    return ageing


def life_lost(ageing: Ageing, name: str, usage: Usage, capacity_kwh: float) -> float:
    return float(by_law(ageing.law(name, capacity_kwh), usage, capacity_kwh).sum())


def _scaled(ageing: Ageing, name: str, usage: Usage, capacity_kwh: float, wanted_life: float) -> Ageing:
    parameters, (key, power) = getattr(ageing, name), _PACE[name]
    factor = wanted_life / life_lost(ageing, name, usage, capacity_kwh)
    return ageing.replace(**{name: parameters.replace(**{key: getattr(parameters, key) * factor**power})})
