"""The controller with all that it needs to be left alone: planner, memory, record, alarms and operator."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import TYPE_CHECKING

from drivers.influx.access import site_tag
from drivers.record import RECORD_FILE, Record
from drivers.weather.feed import LOOK_EVERY_S
from drivers.weather.sources import feeds_for
from ems.control.clock import Clock
from ems.control.controller import CLOCK_JUMP_S, Controller, Cycle
from ems.control.follower import PlanFollower
from ems.control.recipes import RECIPES, Recipe
from ems.daemon.alarms import AlarmBoard
from ems.daemon.authority import Authority, Stage
from ems.daemon.books import Books
from ems.daemon.equipment import Equipment
from ems.daemon.findings import PlantWatch, feed_findings
from ems.daemon.journal import Journal
from ems.daemon.memory import Memory
from ems.daemon.operator_desk import OperatorDesk
from ems.daemon.plan_desk import PlanDesk
from ems.daemon.planners import PlanSource
from ems.daemon.publisher import Publisher
from ems.daemon.schedule import Schedule
from ems.daemon.status import status_of
from ems.daemon.storage import Storage
from ems.planning.request import PlanRequest
from models.errors import InputError
from models.operation import Mode
from models.site import Site
from models.snapshot import Commands

if TYPE_CHECKING:
    from drivers.influx.forwarder import Forwarder

log = logging.getLogger(__name__)

FIRST_READINGS_S = 15.0
"""How long the first cycle waits for a device that has not yet answered."""


@dataclass
class LoopFigures:
    """Times are real ones, whatever the clock's speed."""

    cycles: int = 0
    missed: int = 0
    period_s: float = 0.0
    busy_s: float = 0.0
    """Of the last cycle."""
    late_s: float = 0.0
    """By how much the last cycle began late."""


def recipe_for(site: Site) -> Recipe:
    if site.planning.controller not in RECIPES:
        raise InputError(
            f"planning.controller: {site.planning.controller!r} cannot run a site; "
            f"use one of {', '.join(RECIPES)}"
        )
    return RECIPES[site.planning.controller](site)


class Daemon:
    """Call `cycle` again and again; to end, call `stop`, cycle until `stopped`, and `close`.

    With `threads`, no cycle waits for a disk or a network. Without, all happens inside `cycle`, repeatably.
    With no `planner`, the rules run the site. `beside` is the site file's folder.
    """

    def __init__(
        self,
        site: Site,
        equipment: Equipment,
        clock: Clock,
        folder: Path,
        planner: PlanSource | None = None,
        *,
        mode: Mode = "control",
        record: Record | None = None,
        threads: bool = False,
        simulated: bool = False,
        soc: float | None = None,
        beside: Path = Path(),
    ) -> None:
        self.site, self.equipment, self.clock, self.simulated = site, equipment, clock, simulated
        self.mode, self.stopping, self.loop = mode, False, LoopFigures()
        self.wakes: SimpleQueue[None] = SimpleQueue()
        """Gets an item when the next cycle should not wait for its time."""
        self.storage = Storage(
            folder, record or Record(folder / RECORD_FILE, site.timezone, site.telemetry.record_mb)
        )
        self.feeds = feeds_for(site, beside, folder, equipment.mqtt)
        self.forwarder = self._forwarder()
        self.journal = Journal(self.storage.record, clock.time_s())
        self.alarms = AlarmBoard(self.journal.alarm)
        self.books = Books(site, self.journal.step)
        self.operator = OperatorDesk(self, lambda: self.wakes.put(None))
        self._recipe, self._soc = recipe_for(site), soc
        self.desk = self._plan_desk(planner)
        self._watch = PlantWatch(site)
        self._publisher = equipment.mqtt and Publisher(site, equipment.mqtt)
        self._schedule = Schedule(threads, site.steps.origin_s)
        self._began_s = self._monotonic_s = clock.monotonic_s()
        self._time_s = clock.time_s()
        self._latest: Cycle | None = None
        self._sent = Commands()
        self._failures: dict[str, str] = {}
        self._memory = Memory(self, mode)
        self.mode = self._memory.mode()
        self.authority = Authority(site, equipment, self.mode)
        self.controller = self.new_controller()
        self._memory.restore()
        self._plan_jobs()
        self.journal.note("event", {"event": "started", "mode": self.mode})
        self.status = status_of(self, None, self._time_s)
        """Replaced whole by each cycle."""

    @property
    def stopped(self) -> bool:
        return self.stopping and not self.authority.is_in_charge

    def cycle(self, cycle_s: float | None = None) -> Cycle | None:
        """The next call comes within `cycle_s`. None until there are readings, or if control failed."""
        began_s, cycle_s = time.perf_counter(), cycle_s or self.site.daemon.cycle_s
        elapsed_s = self._pass_time()
        self.operator.apply(self._time_s)
        self._schedule.run_due(self._time_s)
        cycle = None
        if self._has_first_readings():
            with self._isolated("control"):
                if self.desk and self.desk.collect():
                    self.controller.plan_due = True
                cycle = self._latest = self.authority.cycle(self.controller, cycle_s, elapsed_s)
                self._sent = self.authority.sent
        if self.desk and self.control_failed:
            # The plan may be the cause, and the rules need none.
            self.desk.forget()
        self.operator.answer(cycle)
        with self._isolated("record"):
            if cycle:
                written = self.authority.stage is not Stage.SHADOW
                self.journal.cycle(cycle, self.authority.orders_of(cycle), written)
        with self._isolated("alarms"):
            if self._latest or self._failures:
                self._judge(elapsed_s)
        with self._isolated("state"):
            self._save_if_changed()
        self.loop.cycles, self.loop.busy_s = self.loop.cycles + 1, time.perf_counter() - began_s
        with self._isolated("status"):
            self.status = status_of(self, self._latest, self._time_s)
            if self._publisher:
                self._publisher.publish(self.status)
        return cycle

    @property
    def control_failed(self) -> bool:
        return "control" in self._failures

    def switch_to(self, mode: Mode) -> None:
        self.mode = mode
        self._memory.keep_mode()
        if mode == "shadow":
            self.controller.operator.overrides.clear()
            self.authority.hand_back(self.controller)
            return
        if not self.authority.is_in_charge:
            # As after a restart: it adopts a running engine, and forgets what it only pretended to do.
            old, self.controller = self.controller, self.new_controller()
            self.controller.restore(old.state(), 0.0)
            self.controller.history = old.history
        self.authority.take_charge()

    def stop(self, at_once: bool = False) -> None:
        """Begin to hand the plant back. With `at_once`, a running engine is left running."""
        self.stopping = True
        self.authority.hand_back(self.controller, at_once)

    def close(self) -> None:
        self.stop(at_once=True)
        self._pass_time()
        self._schedule.close()
        if self.desk:
            self.desk.source.close()
        left = sorted(self.authority.running) if self.authority.stage is not Stage.SHADOW else []
        for name in left:
            log.warning(
                "%s is left running, as the site may need it. Stop it at its panel, or start again", name
            )
        self.authority.close()
        self.operator.apply(self._time_s)
        self.operator.answer(None)
        self.books.close()
        self.journal.note("event", {"event": "stopped", "left_running": left})
        self._memory.keep_state()
        self._memory.keep_history()
        self.storage.flush()
        if self.forwarder:
            self.forwarder.close()
        self.storage.record.close()

    def new_controller(self) -> Controller:
        ask = self._ask_for_plan if self.desk else None
        return Controller(self.site, self.authority, self.clock, self._recipe.strategy, ask, self._soc)

    def _plan_desk(self, planner: PlanSource | None) -> PlanDesk | None:
        strategy, interval_s = self._recipe.strategy, self._recipe.replan_s or self.site.planning.step_s
        if planner is None or not isinstance(strategy, PlanFollower):
            return None
        return PlanDesk(planner, strategy, self.clock, interval_s, self.feeds, self.journal.plan)

    def _forwarder(self) -> "Forwarder | None":
        if not (influx := self.site.telemetry.influx):
            return None
        from drivers.influx.forwarder import Forwarder

        return Forwarder(influx, site_tag(self.site.name, self.simulated), self.storage.record)

    def _plan_jobs(self) -> None:
        every, commit_s, clock = self._schedule.every, self.site.telemetry.commit_s, self.clock
        for subject, feed in self.feeds.items():
            every(
                LOOK_EVERY_S, subject, partial(feed.refresh, clock.time_s, clock.monotonic_s), blocking=True
            )
        if self.desk:
            every(self.desk.interval_s, "plan", lambda: setattr(self.controller, "plan_due", True))
        every(3600, "history", self._memory.keep_history)
        every(commit_s, "save", lambda: setattr(self.journal, "is_urgent", True))
        every(3600, "write", self.storage.flush, blocking=True)
        if self.forwarder:
            every(commit_s, "forward", self.forwarder.catch_up, blocking=True)

    def _pass_time(self) -> float:
        """Also books the last cycle, now that its length is known."""
        time_s, monotonic_s = self.clock.time_s(), self.clock.monotonic_s()
        elapsed_s, last = monotonic_s - self._monotonic_s, self._latest
        jump_s = time_s - self._time_s - elapsed_s
        if last and last.situation.time_s >= self._time_s:
            with self._isolated("books"):
                now = last.situation
                outside = {
                    p: v for feed in self.feeds.values() for p, v in feed.values_at(now.time_s).items()
                }
                self.books.add(now, self._sent, outside, min(elapsed_s, 2 * now.cycle_s + 10))
        self._time_s, self._monotonic_s, self.journal.time_s = time_s, monotonic_s, time_s
        if abs(jump_s) > CLOCK_JUMP_S:
            log.warning("The clock was moved by %+.0f s; planning afresh", jump_s)
            self.journal.note("event", {"event": "clock_moved", "seconds": jump_s})
        return elapsed_s

    def _has_first_readings(self) -> bool:
        if self._latest or self._monotonic_s - self._began_s >= FIRST_READINGS_S:
            return True
        return all(device.online for device in self.equipment.health().values())

    def _ask_for_plan(self, request: PlanRequest) -> None:
        if self.desk and not self.stopping and self.authority.stage is not Stage.UNLOADING:
            self.desk.ask(self.authority.amended(request, self.controller))

    def _judge(self, elapsed_s: float) -> None:
        record, forwarder, mqtt = self.storage.record, self.forwarder, self.equipment.mqtt
        found = (
            self.storage.findings()
            | self.authority.findings()
            | dict(feed_findings(self.feeds, self._time_s))
        )
        for part, text in self._failures.items():
            found["control_failed" if part == "control" else f"internal_error:{part}"] = text
        if self._latest:
            found |= self._watch.findings(
                self._latest, self.equipment.alarms(), self.authority.is_in_charge, elapsed_s
            )
        if self.desk:
            found |= self.desk.findings()
        if mqtt and not mqtt.connected:
            found["broker_unreachable"] = mqtt.problem
        if forwarder and forwarder.problem:
            found["influx_behind"] = (
                f"{record.committed - record.forwarded:,} entries wait: {forwarder.problem}"
            )
        for name, store in (("record_lost", record), ("influx_lost", forwarder)):
            if store and store.loss:
                self.alarms.latch(name, store.loss, self._time_s)
                store.loss = ""
        self.alarms.update(found, self._time_s, elapsed_s)

    def _save_if_changed(self) -> None:
        if self._memory.has_news() or self.journal.is_urgent:
            self.journal.is_urgent = False
            self._memory.keep_state()
            self._schedule.hurry("write")
            self._schedule.run_due(self._time_s)

    @contextmanager
    def _isolated(self, part: str) -> Iterator[None]:
        """A fault of ours in one part raises an alarm, and leaves the others running."""
        try:
            yield
        except Exception as error:
            if part not in self._failures:
                log.exception("A fault in the daemon's %s", part)
            self._failures[part] = f"a fault in the daemon's {part}: {error!r}; please report it with the log"
        else:
            self._failures.pop(part, None)
