"""Derives a battery's ageing models and audits its use under each."""

from dataclasses import dataclass

import numpy as np

from ems.battery.recording import is_dated
from ems.battery.usage_log import Subject
from models.ageing import Ageing
from models.ageing.audit import by_calendar, by_full_drouilhet, by_law, by_rainflow
from models.ageing.calibration import MIN_FULL_CYCLES, Derivation, derive, scaled_to_life
from models.ageing.usage import Usage
from models.arrays import Floats
from models.errors import InputError

DEFAULT_MAX_C = 0.3
LONGEST_LIFE_DAYS = 36_525
PLANNERS_MODELS = tuple(name for name in Ageing.model_fields if name != "model")


@dataclass(frozen=True)
class Asked:
    usual_depth: float | None = None
    max_kw: float | None = None
    known_life_days: float | None = None
    life_used: float = 0.0
    """Before the log began."""


@dataclass(frozen=True)
class Verdict:
    """One model's view of a log."""

    step_life: Floats
    life_days: float | None
    """Of a new battery used like this throughout; None beyond a century."""
    replace_at_s: float | None

    @property
    def life_lost(self) -> float:
        return float(self.step_life.sum())


@dataclass(frozen=True)
class AgeStudy:
    subject: Subject
    derivation: Derivation | None
    ageing: Ageing
    """The parameters that the audit used."""
    origin: str
    usage: Usage | None
    verdicts: dict[str, Verdict]
    calendar_life_lost: float
    notes: tuple[str, ...]


def age(subject: Subject, usage: Usage | None, asked: Asked) -> AgeStudy:
    bank = subject.bank
    datasheet = bank.model.datasheet if bank else None
    derivation, notes = None, []
    if bank and datasheet:
        derivation = derive(bank, datasheet, _max_kw(subject, usage, asked), asked.usual_depth, usage)
    ageing, origin = _parameters(subject, derivation, usage, asked)
    lives: dict[str, Floats] = {}
    calendar = 0.0
    if usage:
        for name in PLANNERS_MODELS:
            if getattr(ageing, name):
                lives[name] = by_law(ageing.law(name, subject.capacity_kwh), usage, subject.capacity_kwh)
        if bank and datasheet and derivation:
            depth, lifetime_kwh = derivation.usual_depth, derivation.lifetime_kwh
            lives["drouilhet-full"] = by_full_drouilhet(usage, bank, datasheet, depth, lifetime_kwh)
            by_time = by_calendar(usage, datasheet)
            lives["rainflow"], calendar = by_rainflow(usage, datasheet) + by_time, float(by_time.sum())
        else:
            notes.append("The full Drouilhet and rainflow audits need a datasheet: name one with --model.")
        if usage.days < 7:
            notes.append("The log is shorter than a week, so the projected life is rough.")
    verdicts = {name: _verdict(life, usage, asked) for name, life in lives.items() if usage}
    return AgeStudy(subject, derivation, ageing, origin, usage, verdicts, calendar, tuple(notes))


def _max_kw(subject: Subject, usage: Usage | None, asked: Asked) -> float:
    if asked.max_kw:
        return asked.max_kw
    if subject.battery:
        return subject.battery.max_discharge_kw
    return max(DEFAULT_MAX_C * subject.capacity_kwh, float(usage.terminal_kw.max()) if usage else 0)


def _parameters(
    subject: Subject, derivation: Derivation | None, usage: Usage | None, asked: Asked
) -> tuple[Ageing, str]:
    """A site's own tables come first in an audit, so that it agrees with the site's replays."""
    site = subject.battery.ageing if subject.battery and usage else Ageing()
    own = {name: getattr(site, name) for name in PLANNERS_MODELS if getattr(site, name)}
    if derivation:
        ageing = derivation.ageing.replace(**own, **({"model": site.model} if site.model in own else {}))
        origin = f"the site for {', '.join(own)}, and otherwise the datasheet" if own else "the datasheet"
    elif own:
        ageing, origin = site, "the site"
    else:
        raise InputError(
            f"{subject.name}: there is no datasheet to derive ageing from. Add a [datasheet] table with "
            "`cycle_life = [[depth, cycles], ...]` to the battery model, or for a site name one with --model"
        )
    if asked.known_life_days is None:
        return ageing, origin
    if (
        usage is None
        or usage.full_cycles < MIN_FULL_CYCLES
        or not np.any(usage.terminal_kw * usage.hours > 0)
    ):
        raise InputError("--known-life-days needs a log of how the battery was used, with a few cycles in it")
    scaled = scaled_to_life(ageing, usage, subject.capacity_kwh, asked.known_life_days)
    return scaled, f"{origin}, scaled to a life of {asked.known_life_days:g} days"


def _verdict(step_life: Floats, usage: Usage, asked: Asked) -> Verdict:
    lost = float(step_life.sum())
    if lost * LONGEST_LIFE_DAYS < usage.days:
        return Verdict(step_life, None, None)
    life_days = usage.days / lost
    left_s = (1 - asked.life_used - lost) * life_days * 86400
    return Verdict(step_life, life_days, float(usage.time_s[-1] + left_s) if is_dated(usage.time_s) else None)
