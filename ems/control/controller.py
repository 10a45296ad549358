"""The one controller. It cannot tell whether its plant is real, on the wire or in this process."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

from drivers.plant import Plant
from ems.control.clock import Clock
from ems.control.dispatch import dispatch
from ems.control.flows import FlowMeter, Flows
from ems.control.follower import PlanFollower
from ems.control.guard import Guard
from ems.control.ledger import BatteryLedger, Ledger, expected_import_kw
from ems.control.operator import OperatorOrders
from ems.control.sequence import CARRYING_SHARE, GensetSequence
from ems.control.situation import Situation, Strategy
from ems.control.validation import believable_ranges, validated
from ems.forecast.history import History
from ems.planning.request import GensetState, PlanRequest, SiteState
from ems.reasons import Reason
from models.site import Site
from models.snapshot import GRID, Commands, Point, Snapshot
from models.wiring import wire

CLOCK_JUMP_S = 120.0
_OUT_OF_SERVICE_S = 6 * 3600.0
"""How long a plan does without a genset that may come back at any time."""


@dataclass(frozen=True, slots=True)
class Cycle:
    """What one cycle saw, did and why."""

    situation: Situation
    commands: Commands
    reason: Reason
    """The strategy's."""
    overruled: tuple[Reason, ...]
    """The guard's amendments."""
    short_kw: float
    """Demand that nothing can supply."""


class Controller:
    """Call `cycle` every few seconds. It never waits for a solver, a network or a disk.

    When a plan is due, `ask_for_plan` is called with the request. It may answer at once, as in a replay,
    or later from another thread, by setting the `plan` of the `PlanFollower` that is the strategy.
    """

    def __init__(
        self,
        site: Site,
        plant: Plant,
        clock: Clock,
        strategy: Strategy,
        ask_for_plan: Callable[[PlanRequest], None] | None = None,
        soc: float | None = None,
    ) -> None:
        self.site, self.strategy = site, strategy
        self._plant, self._clock, self._ask_for_plan = plant, clock, ask_for_plan
        self.history = History(site)
        self.ledger = Ledger(site)
        self.operator = OperatorOrders()
        levers = {lever.point for device in site.devices for lever in wire(device, site).levers}
        self.sequences = tuple(
            GensetSequence(genset, has_breaker=(genset.name, "connect") in levers or not site.devices)
            for genset in site.gensets
        )
        self.latest: Cycle | None = None
        self.plan_due = False
        """Set it to have the next cycle ask for a plan. A change in what the site can do sets it too."""
        self._batteries = [
            BatteryLedger(*pair) for pair in zip(site.batteries, site.initial_socs(soc), strict=True)
        ]
        self._guard = Guard(self.operator)
        self._meter = FlowMeter(site)
        self._ranges = believable_ranges(site)
        self._present: dict[Point, float] = {}
        self._monotonic_s: float | None = None
        self._abilities: object = None

    @property
    def in_transit(self) -> bool:
        return any(sequence.in_transit for sequence in self.sequences)

    def cycle(self, cycle_s: float) -> Cycle:
        """Read, decide and write. The next call comes within `cycle_s`."""
        monotonic_s = self._clock.monotonic_s()
        elapsed_s = 0.0 if self._monotonic_s is None else monotonic_s - self._monotonic_s
        self._monotonic_s = monotonic_s
        now = self._observe(self._clock.time_s(), elapsed_s, cycle_s)
        if self.plan_due and self._ask_for_plan:
            self.plan_due = False
            self._ask_for_plan(self.plan_request(now))
        wish = self.strategy.wish(now)
        self._guard.amend(wish, now, elapsed_s)
        orders: dict[Point, float] = {}
        for sequence in self.sequences:
            orders |= sequence.drive(sequence.genset.name in wish.gensets_kw)
        commands = Commands(orders | dispatch(wish, now))
        self._plant.write(commands)
        self.latest = Cycle(now, commands, wish.reason, tuple(self._guard.reasons), self._guard.short_kw)
        return self.latest

    def plan_request(self, now: Situation) -> PlanRequest:
        step_s = self.site.planning.step_s
        start_s = (now.time_s + 1e-6) // step_s * step_s
        previous = self.strategy.plan if isinstance(self.strategy, PlanFollower) else None
        present = {} if self.site.simulation.setpoints_fixed_ahead else dict(self._present)
        return PlanRequest(start_s, now.state, self.history.before(start_s), present, previous=previous)

    def state(self) -> dict[str, Any]:
        """Timers, estimates and totals, as JSON can hold them. The history has a `state` of its own."""
        names = [battery.name for battery in self.site.batteries]
        return {
            "batteries": {name: kept.state() for name, kept in zip(names, self._batteries, strict=True)},
            "gensets": {sequence.genset.name: sequence.state() for sequence in self.sequences},
            "ledger": self.ledger.state(),
            "operator": self.operator.state(),
        }

    def restore(self, state: dict[str, Any], downtime_s: float) -> None:
        for battery, kept in zip(self.site.batteries, self._batteries, strict=True):
            if battery.name in state["batteries"]:
                kept.restore(state["batteries"][battery.name], downtime_s)
        for sequence in self.sequences:
            if sequence.genset.name in state["gensets"]:
                sequence.restore(state["gensets"][sequence.genset.name], downtime_s)
        self.ledger.restore(state["ledger"])
        self.operator.restore(state["operator"], downtime_s)

    def _observe(self, time_s: float, elapsed_s: float, cycle_s: float) -> Situation:
        site, totals = self.site, self.ledger.totals
        snapshot = validated(self._plant.read(), self._ranges)
        standing = self.latest.commands if self.latest else Commands()
        # Nothing is known of a pause far longer than the cycle that was promised.
        known_s = min(elapsed_s, 2 * self.latest.situation.cycle_s + 10) if self.latest else 0.0
        batteries = tuple(
            kept.update(snapshot, known_s, _presumed_kw(self.latest, index))
            for index, kept in enumerate(self._batteries)
        )
        flows = self._meter.read(snapshot, standing, batteries, known_s)
        if last := self.latest and self.latest.situation:
            lagging = site.simulation.setpoints_fixed_ahead
            held, held_flows = (snapshot, flows) if lagging else (last.snapshot, last.flows)
            self.history.add(last.time_s, known_s, held_flows.measured)
            self.ledger.count(held, held_flows, standing, last.time_s, known_s)
            if site.grid:
                import_kw = expected_import_kw(held, Commands() if lagging else standing)
                self.ledger.meter(import_kw, last.time_s, known_s)
            if abs(time_s - last.time_s - elapsed_s) > CLOCK_JUMP_S:
                self.operator.clock_moved(last.time_s, site.timezone)
                self._forget_plan()
        self.ledger.read(snapshot, time_s)
        self.operator.pass_time(elapsed_s, time_s, site.timezone)
        for sequence in self.sequences:
            sequence.observe(snapshot, elapsed_s, _left_to_others(sequence, site, snapshot, flows, standing))
        self._smooth_present(flows.measured, max(elapsed_s, cycle_s))
        state = SiteState(
            batteries,
            tuple(map(self._genset_state, self.sequences)),
            inf if totals.fuel_l is None else totals.fuel_l,
            dict(totals.water_l),
            {pump.name: bool(snapshot.value(pump.name, "running")) for pump in site.pumps},
            dict(totals.owed_kwh),
            totals.peak_kw,
            flows.grid_up,
        )
        self._notice_changes(state)
        return Situation(site, time_s, cycle_s, snapshot, flows, state, self.sequences)

    def _smooth_present(self, measured: dict[Point, float], seconds: float) -> None:
        """A plan should start from the last minutes, not from one kettle."""
        weight = min(1.0, 4 * seconds / self.site.planning.step_s)
        self._present = {
            point: value + (1 - weight) * (self._present.get(point, value) - value)
            for point, value in measured.items()
        }

    def _genset_state(self, sequence: GensetSequence) -> GensetState:
        name, override = sequence.genset.name, self.operator.overrides.get(sequence.genset.name)
        must_run_s, must_rest_s = sequence.must_run_s, max(sequence.must_rest_s, sequence.timers.locked_out_s)
        if override:
            must_run_s = override.left_s if override.run else 0.0
            must_rest_s = must_rest_s if override.run else max(must_rest_s, override.left_s)
        if not sequence.in_automatic or sequence.faulted or sequence.ignores_order:
            must_run_s, must_rest_s = 0.0, _OUT_OF_SERVICE_S
        running = sequence.is_asked or sequence.runs_unasked
        return GensetState(running, must_run_s, must_rest_s, self.operator.bookings.get(name, ()))

    def _notice_changes(self, state: SiteState) -> None:
        """A plan made for other equipment, or for a grid that has since come or gone, is void."""
        abilities = (
            state.grid_up,
            [sequence.is_usable and not sequence.ignores_order for sequence in self.sequences],
            [(name, override.run) for name, override in self.operator.overrides.items()],
            [genset.booked for genset in state.gensets],
            [
                round(4 * min(limit_kw / rating_kw, 1))
                for battery, live in zip(self.site.batteries, state.batteries, strict=True)
                for limit_kw, rating_kw in (
                    (live.charge_limit_kw, battery.max_charge_kw),
                    (live.discharge_limit_kw, battery.max_discharge_kw),
                )
            ],
        )
        if abilities != self._abilities:
            self.plan_due = True
            if self.latest and self.latest.situation.state.grid_up != state.grid_up:
                self._forget_plan()
        self._abilities = abilities

    def _forget_plan(self) -> None:
        self.plan_due = True
        if isinstance(self.strategy, PlanFollower):
            self.strategy.plan = None


def _presumed_kw(last: Cycle | None, index: int) -> float:
    """What a battery has given since the last cycle, going by the rest of the site."""
    if last is None:
        return 0.0
    now, battery = last.situation, last.situation.site.batteries[index]
    if now.snapshot.value(battery.name, "soc") is not None:
        return 0.0
    if index:
        return last.commands.value(battery.name, "setpoint_kw") or 0.0
    power_kw = now.flows.drawn_kw - (now.snapshot.value(GRID, "power_kw") or 0.0)
    power_kw -= sum(now.snapshot.value(genset.name, "power_kw") or 0.0 for genset in now.site.gensets)
    return max(power_kw, -now.can_take_kw(0))


def _left_to_others(
    sequence: GensetSequence, site: Site, snapshot: Snapshot, flows: Flows, standing: Commands
) -> bool:
    """Whether the first battery has load, or nothing has, that a genset on the bus would have taken."""
    genset = sequence.genset
    if flows.bus_dead or not (sequence.running and site.batteries):
        return flows.bus_dead
    least_kw = 2 * CARRYING_SHARE * genset.rated_kw
    if standing.orders.get((genset.name, "setpoint_kw"), inf) < least_kw:
        return False
    if snapshot.value(genset.name, "power_kw") is None:
        # With no meter on the engine, only a battery that carries most of the load is proof.
        least_kw = max(least_kw, 0.7 * flows.drawn_kw)
    elif any(
        flows.measured.get((source.name, "curtailed")) and standing.value(source.name, "limit_kw")
        for source in site.renewables
    ):
        # Our limit is leaving it load.
        return not flows.grid_up
    elif (genset.name, "setpoint_kw") in standing.orders:
        return flows.drawn_kw > least_kw
    battery_kw = snapshot.value(site.batteries[0].name, "power_kw")
    return (flows.drawn_kw if battery_kw is None and not sequence.silent else battery_kw or 0.0) > least_kw
