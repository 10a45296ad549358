"""A device as its profile describes it: what it shows of the plant, and what it has been told."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from models.profile import ReadingSpec
from models.registers import Register
from models.snapshot import Point, Snapshot
from models.wiring import Lever, Place, Source, Wiring

FaultKind = Literal["silent", "refusing", "late", "exception", "sentinel", "frozen", "deaf"]
NOMINAL_V = 48.0
"""Shown for a battery with no electrical model, where a profile needs a voltage."""
INSTALLERS_SETTING = 9_999_999
"""Held, as far as it fits, by a setting that has never been written: a limit that limits nothing."""


@dataclass(frozen=True)
class LinkFault:
    """`silent` never answers, `refusing` hangs up, `late` answers after `delay_s` of real time, `exception`
    answers with Modbus exception `code` (over MQTT, with text), `sentinel` shows its no-data marker,
    `frozen` repeats its last values, and `deaf` acknowledges writes but ignores them."""

    kind: FaultKind
    delay_s: float = 2.0
    code: int = 4


def _identity(place: Place) -> object:
    """The same for all who use a place, whatever markers each expects there."""
    return place[:3] if isinstance(place, Register) else place[:2]


def _flag_raw(flags: Sequence[tuple[ReadingSpec, float]]) -> float:
    """The raw value that best says all the flags that share it."""
    known = [(spec, float(value > 0.5)) for spec, value in flags if not math.isnan(value)]
    if not known:
        return math.nan
    listed = [raw for spec, _ in flags for raw in (*spec.false_when, *spec.true_when)]
    beyond = [spec.mask or 15 * (spec.above or 0) + 1 for spec, _ in flags]
    return max((0, *listed, *beyond), key=lambda raw: sum(spec.flag(raw) == value for spec, value in known))


class StandIn:
    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self.fault: LinkFault | None = None
        self.writes: Counter[Point] = Counter()
        """How often each order has been written."""
        self.writable = [place for lever in wiring.levers for place, _ in lever.companions]
        self.writable += [lever.place for lever in wiring.levers] + [place for place, _ in wiring.watchdogs]
        self._snapshot, self._time_s = Snapshot({}), 0.0
        self._held: dict[Place, float] = {}
        self._written_s: dict[Point, float] = {}

    def suffers(self, *kinds: FaultKind) -> bool:
        return self.fault is not None and self.fault.kind in kinds

    def show(self, snapshot: Snapshot, time_s: float) -> None:
        self._time_s = time_s
        if not self.suffers("frozen"):
            self._snapshot = snapshot
        for lever in self.wiring.levers:
            age_s = time_s - self._written_s.get(lever.point, math.inf)
            if age_s > (lever.spec.lifetime_s or math.inf):
                del self._written_s[lever.point]
                self._held.pop(lever.place, None)
                self._held |= {place: c.release for place, c in lever.companions if c.release is not None}

    def raws(self) -> dict[Place, float]:
        """Everything that can be read."""
        raws: dict[Place, float] = {}
        flags: dict[object, list[tuple[ReadingSpec, float]]] = {}
        for source in self.wiring.sources:
            value = self._value(source)
            if source.spec.is_flag:
                flags.setdefault(_identity(source.places[0]), []).append((source.spec, value))
            else:
                raw = source.raw(value, self._voltage_v(source.point))
                raws |= dict.fromkeys(source.places, raw / len(source.places))
        for source in self.wiring.sources:
            if source.spec.is_flag:
                raws[source.places[0]] = _flag_raw(flags[_identity(source.places[0])])
        for lever in self.wiring.levers:
            if lever.held_at is None:
                continue
            if lever.place in self._held:
                raws[lever.held_at] = self._held[lever.place]
            elif _identity(lever.held_at) not in flags:
                raws[lever.held_at] = self._at_rest(lever)
        return raws

    def write(self, place: Place, raw: float) -> None:
        levers = [lever for lever in self.wiring.levers if lever.place == place]
        self.writes.update(lever.point for lever in levers)
        if not self.suffers("deaf"):
            self._held[place] = raw
            self._written_s |= {lever.point: self._time_s for lever in levers}

    def orders(self) -> dict[Point, float]:
        """Those in force. Where "off" is also the release, the device's own control is in force."""
        orders = {}
        for lever in self.wiring.levers:
            raw, spec = self._held.get(lever.place, math.nan), lever.spec
            enabled = all(self._held.get(place) == c.value for place, c in lever.companions)
            if not enabled or math.isnan(raw) or raw == self._at_rest(lever):
                continue
            if not spec.is_switch:
                orders[lever.point] = raw * lever.step(self._voltage_v(lever.point))
            elif raw in (spec.on, spec.off):
                orders[lever.point] = float(raw == spec.on)
        return orders

    def _at_rest(self, lever: Lever) -> float:
        found = lever.spec.off if lever.spec.is_switch else INSTALLERS_SETTING
        if isinstance(lever.place, Register):
            found = lever.place.fitted(found)
        raw = lever.release_raw(found, self._voltage_v(lever.point))
        return math.nan if raw is None else raw

    def _voltage_v(self, point: Point) -> float:
        return self._snapshot.value(point[0], "voltage_v") or NOMINAL_V

    def _value(self, source: Source) -> float:
        if self.suffers("sentinel"):
            return math.nan
        value = self._snapshot.value(*source.point)
        if value is None and source.point[1] == "voltage_v" and self._snapshot.readings:
            specs = (*(s.spec for s in self.wiring.sources), *(lever.spec for lever in self.wiring.levers))
            return NOMINAL_V if any(spec.times == "voltage_v" for spec in specs) else math.nan
        return math.nan if value is None else value
