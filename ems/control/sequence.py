"""Starts and stops one engine kindly, and believes its feedback over our own orders."""

from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from models.genset import Genset
from models.snapshot import Point, Snapshot

START_PATIENCE_S = 60.0
"""How much later than its start delay an engine may fire."""
STOP_PATIENCE_S = 600.0
"""A genset's own controller may add a cool-down of its own."""
RETRY_AFTER_S, TRIES, GIVE_UP_FOR_S = 120.0, 3, 1800.0
_PROVEN_AFTER_S = 600.0
_LONG_AGO_S = 1e9


class Phase(StrEnum):
    STOPPED = "stopped"
    STARTING = "starting"
    WARMING = "warming"
    LOADED = "loaded"
    COOLING = "cooling"
    STOPPING = "stopping"


@dataclass
class Timers:
    phase: Phase = Phase.STOPPED
    in_phase_s: float = 0.0
    ran_s: float = 0.0
    rested_s: float = _LONG_AGO_S
    failures: int = 0
    locked_out_s: float = 0.0


class GensetSequence:
    def __init__(self, genset: Genset) -> None:
        self.genset = genset
        self.timers = Timers()
        self.running = False
        self.in_automatic = True
        self.faulted = False
        self.silent = False
        """It has feedback, but none is arriving."""
        self._seen = False

    @property
    def phase(self) -> Phase:
        return self.timers.phase

    @property
    def is_asked(self) -> bool:
        return self.phase in (Phase.STARTING, Phase.WARMING, Phase.LOADED)

    @property
    def runs_unasked(self) -> bool:
        """Started by hand or by the inverter, or it will not stop."""
        return self.running and self.phase is Phase.STOPPED

    @property
    def is_online(self) -> bool:
        """It has the load, or takes it the moment that it fires."""
        instant = self.phase is Phase.STARTING and not self.genset.warm_up_s and not self.genset.start_delay_s
        return instant or self.phase is Phase.LOADED or self.runs_unasked

    @property
    def is_usable(self) -> bool:
        return self.in_automatic and not self.faulted and not self.timers.locked_out_s

    @property
    def in_transit(self) -> bool:
        """Its next move comes within seconds."""
        if self.phase is Phase.STOPPING:
            return bool(self.genset.cool_down_s)
        return not self.is_online and self.phase is not Phase.STOPPED

    @property
    def must_run_s(self) -> float:
        return max(0.0, self.genset.min_run_min * 60 - self.timers.ran_s) if self.is_asked else 0.0

    @property
    def must_rest_s(self) -> float:
        if self.is_asked or self.phase is Phase.COOLING or self.runs_unasked:
            return 0.0
        return max(0.0, self.genset.min_rest_min * 60 - self.timers.rested_s)

    def observe(self, snapshot: Snapshot, elapsed_s: float) -> None:
        name, timers = self.genset.name, self.timers
        timers.in_phase_s += elapsed_s
        timers.locked_out_s = max(0.0, timers.locked_out_s - elapsed_s)
        self.in_automatic = snapshot.value(name, "automatic") != 0
        self.faulted = bool(snapshot.value(name, "fault"))
        was_running, self.running = self.running, self._feedback(snapshot)
        if self.running:
            # Only an engine with no start delay can have been running ever since we last looked.
            counted = was_running or not self.genset.start_delay_s
            timers.ran_s, timers.rested_s = timers.ran_s + elapsed_s * counted, 0.0
            timers.failures *= timers.ran_s < _PROVEN_AFTER_S
        else:
            counted = not was_running or not self.genset.cool_down_s
            timers.ran_s, timers.rested_s = 0.0, min(timers.rested_s + elapsed_s * counted, _LONG_AGO_S)
        if not self._seen and not self.silent:
            self._seen = True
            self._adopt()
        self._follow_feedback()

    def drive(self, wanted: bool) -> dict[Point, float]:
        """Move towards what is wanted, and give the orders for it."""
        genset, phase = self.genset, self.phase
        if wanted and phase is Phase.STOPPED:
            self._enter(Phase.LOADED if self.running else Phase.STARTING)
        elif wanted and phase is Phase.COOLING:
            self._enter(Phase.LOADED)
        elif not wanted and self.is_asked:
            self._enter(Phase.COOLING if phase is Phase.LOADED and genset.cool_down_s else Phase.STOPPING)
        elif phase is Phase.COOLING and self.timers.in_phase_s >= genset.cool_down_s:
            self._enter(Phase.STOPPING)
        if not self.in_automatic:
            return {}
        orders = {(genset.name, "run"): float(self.is_asked or self.phase is Phase.COOLING)}
        # With the engine at rest its breaker is left alone, so that the inverter's own start still works.
        if self.phase is not Phase.STOPPED and (self.is_asked or genset.cool_down_s):
            orders[genset.name, "connect"] = float(self.is_online)
        return orders

    def alarms(self) -> dict[str, str]:
        name, failures = self.genset.name, self.timers.failures
        raised = {
            "not-following": (failures > 0, f"{name} did not start or stopped by itself ({failures} times)"),
            "not-in-automatic": (not self.in_automatic, f"{name} is not in automatic"),
            "fault": (self.faulted, f"{name} reports a fault"),
            "runs-unasked": (self.runs_unasked, f"{name} is running without our order"),
        }
        return {f"genset-{kind}:{name}": text for kind, (active, text) in raised.items() if active}

    def state(self) -> dict[str, Any]:
        return asdict(self.timers)

    def restore(self, state: dict[str, Any], downtime_s: float) -> None:
        timers = self.timers = Timers(**state | {"phase": Phase(state["phase"])})
        self.running = timers.phase in (Phase.WARMING, Phase.LOADED, Phase.COOLING)
        timers.ran_s += downtime_s * self.running
        timers.rested_s += downtime_s * (not self.running)
        timers.locked_out_s = max(0.0, timers.locked_out_s - downtime_s)

    def _feedback(self, snapshot: Snapshot) -> bool:
        name = self.genset.name
        running, power_kw = snapshot.value(name, "running"), snapshot.value(name, "power_kw")
        self.silent = running is None and power_kw is None and (name, "running") in snapshot.readings
        if running is not None:
            return running > 0.5
        if power_kw is not None and abs(power_kw) > 0.02 * self.genset.rated_kw:
            return True
        if self.phase is Phase.STARTING:
            return not self.silent and self.timers.in_phase_s >= self.genset.start_delay_s
        return self.phase in (Phase.WARMING, Phase.LOADED, Phase.COOLING) or (self.silent and self.running)

    def _adopt(self) -> None:
        """After a restart the engine's real state outranks what we remember."""
        if self.running and self.phase is Phase.STOPPED and self.in_automatic:
            self._enter(Phase.LOADED)
        elif not self.running and self.phase is not Phase.STARTING:
            self._enter(Phase.STOPPED)

    def _follow_feedback(self) -> None:
        genset, timers = self.genset, self.timers
        if not self.in_automatic or self.faulted:
            if self.phase is not Phase.STOPPED:
                self._enter(Phase.STOPPED)
            return
        if self.phase is Phase.STARTING:
            if self.running:
                self._enter(Phase.WARMING)
            elif timers.in_phase_s >= genset.start_delay_s + START_PATIENCE_S:
                self._fail()
        if self.phase in (Phase.WARMING, Phase.LOADED) and not self.running:
            self._fail()
        elif self.phase is Phase.WARMING and timers.in_phase_s >= genset.warm_up_s:
            self._enter(Phase.LOADED)
        elif self.phase in (Phase.COOLING, Phase.STOPPING) and (
            not self.running or (self.phase is Phase.STOPPING and timers.in_phase_s >= STOP_PATIENCE_S)
        ):
            self._enter(Phase.STOPPED)

    def _fail(self) -> None:
        """Cranking again and again flattens the starter battery."""
        self.timers.failures += 1
        self.timers.locked_out_s = RETRY_AFTER_S if self.timers.failures % TRIES else GIVE_UP_FOR_S
        self._enter(Phase.STOPPED)

    def _enter(self, phase: Phase) -> None:
        self.timers.phase, self.timers.in_phase_s = phase, 0.0
