"""Whether the controller's orders reach the plant, and how the plant is handed back to its own control."""

from dataclasses import replace
from enum import StrEnum

from drivers.record import label_of
from ems.control.controller import Controller, Cycle
from ems.control.guard import HOLD_S
from ems.control.operator import Override
from ems.control.sequence import Phase
from ems.control.situation import Situation, Wish
from ems.daemon.equipment import Equipment, orders_in_force
from ems.planning.request import PlanRequest
from ems.reasons import Reason
from models.operation import Mode
from models.site import Site
from models.snapshot import Commands, Snapshot

_PATIENCE_S = 60.0


class Stage(StrEnum):
    CONTROL = "control"
    UNLOADING = "unloading"
    """The battery takes the load, and the engines cool down."""
    RELEASING = "releasing"
    """The devices are being told to look after themselves."""
    SHADOW = "shadow"


class Authority:
    """The plant as the controller sees it."""

    def __init__(self, site: Site, equipment: Equipment, mode: Mode) -> None:
        self._site, self._equipment = site, equipment
        self.stage = Stage(mode)
        self.running: set[str] = set()
        """The gensets that were last ordered to run."""
        self.sent = Commands()
        self._unseen = {genset.name for genset in site.gensets}
        self._loaded: set[str] = set()
        self._in_stage_s = 0.0
        equipment.read_only = mode == "shadow"

    @property
    def is_in_charge(self) -> bool:
        return self.stage in (Stage.CONTROL, Stage.UNLOADING)

    @property
    def longest_unloading_s(self) -> float:
        """The guard may put an engine back on load for a moment. If it keeps it there, so do we."""
        return 2 * max((genset.cool_down_s for genset in self._site.gensets), default=0) + _PATIENCE_S

    def orders_of(self, cycle: Cycle) -> Commands:
        """Those that were sent; in shadow, those that would have been."""
        return cycle.commands if self.stage is Stage.SHADOW else self.sent

    def amended(self, request: PlanRequest, controller: Controller) -> PlanRequest:
        """In shadow, an engine that gives no power is not failing: its own control is cooling it."""
        if self.is_in_charge:
            return request
        engines = dict(request.state.engines)
        for engine in (s.engine for s in controller.sequences if s.is_doubted and s.is_usable):
            engines[engine.name] = replace(engines[engine.name], running=False, must_rest_s=engine.min_rest_s)
        return replace(request, state=replace(request.state, engines=engines))

    def findings(self) -> dict[str, str]:
        if self.stage is not Stage.SHADOW or not (
            left := ", ".join(sorted(orders_in_force(self._equipment)))
        ):
            return {}
        return {
            "orders_left_in_force": f"{left} is still in force; to release it, switch to control and back"
        }

    def take_charge(self) -> None:
        self.stage, self._equipment.read_only = Stage.CONTROL, False

    def hand_back(self, controller: Controller, at_once: bool = False) -> None:
        """An engine is stopped only if the site can do without it; otherwise it is left running."""
        latest = controller.latest
        if not self.is_in_charge or (self.stage is Stage.UNLOADING and not at_once):
            return
        if at_once or not self.running or latest is None or not _can_do_without_engines(latest.situation):
            self._release()
        else:
            self.stage, self._loaded, self._in_stage_s = Stage.UNLOADING, set(self.running), 0.0

    def cycle(self, controller: Controller, cycle_s: float, elapsed_s: float) -> Cycle:
        self._in_stage_s += elapsed_s
        if self.stage is Stage.UNLOADING:
            return self._unload(controller, cycle_s)
        cycle = controller.cycle(cycle_s)
        if self.stage is Stage.RELEASING:
            left = orders_in_force(self._equipment) - set(map(label_of, self.sent.orders))
            if not left or self._in_stage_s > _PATIENCE_S:
                self.stage, self._equipment.read_only, self.sent = Stage.SHADOW, True, Commands()
        if not self.is_in_charge:
            _take_back(controller, cycle)
        return cycle

    def read(self) -> Snapshot:
        snapshot = self._equipment.read()
        self._unseen = {
            name
            for name in self._unseen
            if (name, "running") in snapshot.readings and snapshot.value(name, "running") is None
            if snapshot.value(name, "power_kw") is None
        }
        return snapshot

    def write(self, commands: Commands) -> None:
        if not self.is_in_charge:
            return
        orders = dict(commands.orders)
        # An engine that has not been heard from since we started may be carrying the load.
        for name in self._unseen:
            if not orders.get((name, "run")) or name in self.running:
                orders.pop((name, "run"), None)
                orders.pop((name, "connect"), None)
            if name in self.running:
                orders[name, "run"] = 1.0
        # Even an engine that needs no cool-down is first relieved of its load.
        for name in self._loaded:
            if orders.get((name, "run")) == 0:
                orders |= {(name, "run"): 1.0, (name, "connect"): 0.0}
        self._loaded = set()
        self._send(Commands(orders))

    def close(self) -> None:
        self._equipment.close()

    def _send(self, commands: Commands) -> None:
        self.running = {genset.name for genset in self._site.gensets if commands.value(genset.name, "run")}
        self.sent = commands
        self._equipment.write(commands)

    def _unload(self, controller: Controller, cycle_s: float) -> Cycle:
        """As an order to stop, which the guard sets aside if load would be lost."""
        for sequence in controller.sequences:
            # A minimum run must not leave an engine running with nobody to stop it.
            sequence.timers.ran_s += sequence.must_run_s
        operator, own = controller.operator, controller.operator.overrides
        operator.overrides = {genset.name: Override(False, HOLD_S) for genset in self._site.gensets}
        try:
            cycle = controller.cycle(cycle_s)
        finally:
            operator.overrides = own
        if not self.running or self._in_stage_s > self.longest_unloading_s:
            self._release()
        return cycle

    def _release(self) -> None:
        self.stage, self._in_stage_s = Stage.RELEASING, 0.0
        self._send(Commands({(name, "run"): 1.0 for name in self.running}))


def _can_do_without_engines(now: Situation) -> bool:
    main = now.site.assets.main_store
    net_kw = now.net_kw(Wish(Reason("no-plan")))
    if now.flows.grid_up and net_kw <= now.import_kw:
        return True
    if main is None or now.snapshot.value(main.name, "auto_start_armed") == 0:
        return False
    # Only the main store follows the load when it has no orders.
    return now.can_give_kw(main, HOLD_S) > max(net_kw, 0.0)


def _take_back(controller: Controller, cycle: Cycle) -> None:
    """Nobody heard those orders, so the controller must neither count on them nor miss their effect."""
    controller.latest = replace(cycle, commands=Commands())
    for sequence in controller.sequences:
        sequence.timers.phase, sequence.timers.failures = Phase.STOPPED, 0
