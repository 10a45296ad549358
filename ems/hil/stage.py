"""The simulated plant as a script plays it: it brings on the faults, and notes what happens."""

import math
import threading
import time
from collections.abc import Callable
from typing import NamedTuple, cast

from drivers.record import label_of
from ems.hil.script import Script, truth_of
from models.snapshot import Commands, Snapshot
from sim.faults import Faults, PlantFault
from sim.wire.stand_in import FaultKind, LinkFault, StandIn

Alarms = Callable[[], frozenset[str] | None]
"""The names of the controller's active alarms; None if it cannot be asked."""


class Moment(NamedTuple):
    """One tick."""

    from_min: float
    to_min: float
    plant: dict[str, float]
    orders: dict[str, float]
    alarms: frozenset[str] | None


class Stage:
    """A `SteppedPlant`. In real time it stands still until `begun` is set, as it is by a first order."""

    def __init__(self, script: Script, alarms: Alarms, lockstep: bool) -> None:
        self._lockstep = lockstep
        self._scenario, self._plant, self._alarms = script.scenario, script.new_plant(), alarms
        self.time_s = self._start_s = self._plant.time_s
        self.moments: list[Moment] = []
        self.begun, self.ended = threading.Event(), threading.Event()
        self.moved_s = time.monotonic()
        """When it last moved, in real time."""
        self.stand_ins: dict[str, StandIn] = {}
        self._bring_on_faults()

    @property
    def finished(self) -> bool:
        return self.ended.is_set()

    @property
    def played_min(self) -> float:
        return (self.time_s - self._start_s) / 60

    def read(self) -> Snapshot:
        return self._plant.read()

    def write(self, commands: Commands) -> None:
        self._plant.write(commands)
        if commands.orders:
            self.begun.set()

    def advance(self, seconds: float) -> None:
        if seconds <= 0 or self.finished or not (self._lockstep or self.begun.is_set()):
            return
        alarms, end_s = self._alarms(), self.time_s + seconds
        orders = {label_of(point): value for point, value in self._plant.commands.orders.items()}
        while self.time_s < end_s - 1e-6 and not self.finished:
            from_min = self.played_min
            self._plant.advance(min(end_s - self.time_s, 60 * (self._next_change_min() - from_min)))
            self.time_s, self.moved_s = self._plant.time_s, time.monotonic()
            truth = {label_of(point): value for point, value in truth_of(self._plant).items()}
            self.moments.append(Moment(from_min, self.played_min, truth, orders, alarms))
            self._bring_on_faults()
            if self.played_min >= self._scenario.minutes - 1e-6:
                self.ended.set()

    def _next_change_min(self) -> float:
        changes = (
            minute for fault in self._scenario.faults for minute in (fault.from_min, fault.to_min or 0)
        )
        return min((m for m in changes if m > self.played_min + 1e-6), default=self._scenario.minutes)

    def _bring_on_faults(self) -> None:
        now_min = self.played_min + 1e-6
        self._plant.faults, links = Faults(), {}
        for fault in self._scenario.faults:
            if not fault.from_min <= now_min < (fault.to_min or math.inf):
                continue
            if fault.kind.startswith("link-"):
                links[fault.target] = LinkFault(cast(FaultKind, fault.kind.removeprefix("link-")))
            else:
                value = math.nan if fault.value is None else fault.value
                self._plant.faults.add(cast(PlantFault, fault.kind), fault.target or "", value)
        for name, stand_in in self.stand_ins.items():
            stand_in.fault = links.get(name)
