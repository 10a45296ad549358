"""What the daemon carries across a restart, and how it starts when that has been lost."""

import logging
import zlib
from typing import TYPE_CHECKING, Any, get_args

from models.errors import InputError
from models.operation import Mode

if TYPE_CHECKING:
    from ems.daemon.daemon import Daemon

log = logging.getLogger(__name__)

_UNKNOWN_DOWNTIME_S = -1e-3
"""After the clock went back: no timer gains by it, and the SoC filter takes any negative time as unknown."""
_CONSEQUENCES = {
    "mode": "the daemon is in shadow mode until it is switched",
    "state": "timers, orders and bookings begin afresh; check the inverter's charge limit, and book again",
    "history": "forecasts must learn the site again",
}


class Memory:
    def __init__(self, daemon: "Daemon", configured: Mode) -> None:
        self._daemon, self._storage, self._configured = daemon, daemon.storage, configured
        self._kept_orders: dict[str, Any] = {}
        self._kept_engines: object = None
        site = daemon.site.model_dump(exclude={"daemon", "telemetry", "devices", "mqtt"})
        self._site_mark = zlib.crc32(repr(site).encode())

    def mode(self) -> Mode:
        """The operator's choice, unless the site's own setting has changed since."""
        kept: dict[str, Any] = {}

        def use(state: dict[str, Any]) -> None:
            if state["mode"] not in get_args(Mode):
                raise ValueError
            kept.update(mode=state["mode"], configured=state["configured"])

        self._storage.restore("mode", use)
        mode = kept["mode"] if kept.get("configured") == self._configured else self._configured
        return "shadow" if "mode" in self._storage.lost else mode

    def restore(self) -> None:
        daemon, storage = self._daemon, self._storage
        storage.restore("state", self._use_state)
        if "state" in storage.lost:
            daemon.controller = daemon.new_controller()
            # An engine may have stopped a moment ago. If load would be lost, the guard starts it anyway.
            for sequence in daemon.controller.sequences:
                sequence.timers.rested_s = 0.0
        storage.restore("history", self._use_history)
        for name, problem in storage.lost.items():
            daemon.alarms.latch(
                f"state_lost:{name}", f"{problem}; {_CONSEQUENCES[name]}", daemon.clock.time_s()
            )
        self.keep_mode()

    def has_news(self) -> bool:
        """Whether something must not wait for the next regular save. A release may: it is safe to repeat."""
        for label, keeper in self._daemon.equipment.state().items():
            kept = self._kept_orders.get(label, {})
            newly_taken = keeper["taken"] and not kept.get("taken")
            if newly_taken or len(keeper.get("write_ages_s", ())) > len(kept.get("write_ages_s", ())):
                return True
        return self._engines() != self._kept_engines

    def keep_mode(self) -> None:
        self._storage.keep("mode", {"mode": self._daemon.mode, "configured": self._configured})

    def keep_state(self) -> None:
        daemon = self._daemon
        self._kept_orders, self._kept_engines = daemon.equipment.state(), self._engines()
        state = {
            "time_s": daemon.clock.time_s(),
            "simulated": daemon.simulated,
            "controller": daemon.controller.state(),
            "equipment": self._kept_orders,
            "running": sorted(daemon.authority.running),
            "alarms": daemon.alarms.state(),
            "books": daemon.books.state(),
            "plan": daemon.desk and daemon.desk.shown,
            "site_mark": self._site_mark,
        }
        self._storage.keep("state", state)

    def keep_history(self) -> None:
        daemon = self._daemon
        if daemon.controller.latest:
            self._storage.keep("history", daemon.controller.history.state(daemon.clock.time_s()))

    def _engines(self) -> object:
        return [(s.running, s.phase, s.timers.failures) for s in self._daemon.controller.sequences]

    def _use_state(self, state: dict[str, Any]) -> None:
        daemon = self._daemon
        if state["simulated"] != daemon.simulated:
            kind = "a simulator" if state["simulated"] else "real equipment"
            raise InputError(
                f"{self._storage.folder} holds the state of a run on {kind}; give another --state"
            )
        # What protects the devices comes first, in case the rest is damaged.
        daemon.equipment.restore(state["equipment"])
        daemon.authority.running = set(state["running"]) & {genset.name for genset in daemon.site.gensets}
        downtime_s = max(daemon.clock.time_s() - state["time_s"], _UNKNOWN_DOWNTIME_S)
        daemon.controller.restore(state["controller"], downtime_s)
        daemon.alarms.restore(state["alarms"])
        daemon.books.restore(state["books"])
        if daemon.desk and state["plan"] and state["site_mark"] == self._site_mark:
            daemon.desk.restore(state["plan"])
        log.info("Carrying on from the state of %.0f s ago", max(downtime_s, 0))

    def _use_history(self, state: dict[str, Any]) -> None:
        self._daemon.controller.history.restore(state)
