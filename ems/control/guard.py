"""Keeps the lights on and the equipment whole, whatever was wished, and says why."""

from collections.abc import Iterable
from math import inf

from ems.control.feeder_guard import FeederGuard
from ems.control.levels import LevelKeeper
from ems.control.operator import OperatorOrders
from ems.control.sequence import GensetSequence, Phase
from ems.control.shedding import SHED_FOR_S, Shedder
from ems.control.situation import PEAK_S, Role, Situation, Wish
from ems.reasons import Reason
from models.assets.engine import BALANCING_SHARE
from models.curves import interpolate
from models.snapshot import FUEL
from models.timing import Window, to_time_s

HOLD_S = 900.0
"""A running genset stays on until the battery could carry the load this long."""
REVERSE_PATIENCE_S, REVERSE_REST_S = 20.0, 300.0
"""How long a PV limit gets to end reverse power, and how long the engine then stays off."""
_STOP_MARGIN = 1.1
_REVERSE_SHARE = 0.01
_REFILL_SHARE = 0.01
_UNSURE_SIGMA = 0.1
_UNSEEN_SHARE = 0.5
_DIP_SHARE = 0.01
_NOISE_KW = 1e-4


class Guard:
    def __init__(self, operator: OperatorOrders, feeder: FeederGuard | None = None) -> None:
        self._operator, self._feeder = operator, feeder
        self._holding: set[str] = set()
        self._rescuing: set[str] = set()
        """Started against an operator's stop."""
        self._motored_s: dict[str, float] = {}
        self._shedder, self._levels = Shedder(), LevelKeeper()
        self._after_blackout_s = 0.0
        self.tripped_kw = 0.0
        """The most that was on the bus while it stayed dead, which the load must be more than."""
        self._dry = False
        self.reasons: list[Reason] = []
        """How it amended the latest wish."""
        self.short_kw = 0.0
        """Demand that nothing can supply, before any shedding."""
        self.barred: frozenset[str] = frozenset()
        """The engines that may not run, even to save load."""

    def amend(self, wish: Wish, now: Situation, elapsed_s: float) -> None:
        self.reasons = self._levels.feed_the_low(wish, now, elapsed_s)
        if self._feeder:
            self.reasons = self._feeder.hold_back(wish, now, elapsed_s, self.reasons)
        self._after_blackout_s = HOLD_S if now.flows.bus_dead else max(0, self._after_blackout_s - elapsed_s)
        failing_kw = self._failing_kw(now)
        self.tripped_kw = max(self.tripped_kw, failing_kw) if now.flows.bus_dead else 0.0
        self._watch_fuel(now)
        free = []
        for sequence in now.sequences:
            if self._is_barred(sequence, now):
                self._stop(wish, sequence, "guard-unavailable")
                continue
            self._apply_orders_and_timers(wish, now, sequence)
            if not self._stops_for_reverse_power(wish, now, sequence, elapsed_s):
                free.append(sequence)
        self.barred = frozenset(s.engine.name for s in now.sequences if s not in free)
        self._keep_rivals_apart(wish, now)
        if free:
            self._cover_demand(wish, now, free)
            self._hand_over(wish, now, free)
        self._recover(wish, now)
        self._shed(wish, now, elapsed_s, has_tripped=failing_kw > _NOISE_KW)

    def _start(self, wish: Wish, sequence: GensetSequence, code: str) -> None:
        if sequence.engine.name not in wish.gensets_kw:
            wish.gensets_kw[sequence.engine.name] = 0.0
            self.reasons.append(Reason(code, {"genset": sequence.engine.name}))

    def _stop(self, wish: Wish, sequence: GensetSequence, code: str) -> None:
        if wish.gensets_kw.pop(sequence.engine.name, None) is not None:
            self.reasons.append(Reason(code, {"genset": sequence.engine.name}))

    def _failing_kw(self, now: Situation) -> float:
        """What should be feeding a dead bus."""
        if not now.flows.bus_dead:
            return 0.0
        # One that has only just been given the load has not shown yet whether it holds.
        loaded = [s for s in now.sequences if s.is_online and s.timers.in_phase_s and not s.is_doubted]
        return sum(s.engine.peak_kw for s in loaded) + now.firm_kw(now.cycle_s, keep_reserve=False)

    def _watch_fuel(self, now: Situation) -> None:
        """Fuel that sloshes about the minimum must not start and stop an engine."""
        if tank := now.site.fuel_tank:
            self._dry = now.state.fuel_l <= tank.min_l + self._dry * _REFILL_SHARE * tank.capacity_l

    def _is_barred(self, sequence: GensetSequence, now: Situation) -> bool:
        # A mere count of fuel is no reason for a blackout: a delivery may not have been entered.
        dry = self._dry and (FUEL, "level_l") in now.snapshot.readings
        return dry or not sequence.is_usable or self._is_booked(sequence, now, 0.0)

    def _is_booked(self, sequence: GensetSequence, now: Situation, ahead_s: float) -> bool:
        engine = sequence.engine
        seconds = now.cycle_s + engine.cool_down_s + ahead_s
        return (
            self._operator.is_worked_on(engine.name)
            or engine.unavailable.meets(now.time_s, seconds)
            or _meets(self._operator.bookings.get(engine.name, ()), now, seconds)
        )

    def _is_reluctant(self, sequence: GensetSequence, now: Situation) -> bool:
        """It starts only to save load, not to keep a reserve."""
        is_ordered = now.role is Role.HAND_BACK or sequence.engine.name in self._operator.overrides
        return sequence.must_rest_s > 1e-6 or is_ordered or self._dry or now.is_quiet(sequence)

    def _apply_orders_and_timers(self, wish: Wish, now: Situation, sequence: GensetSequence) -> None:
        name = sequence.engine.name
        override = self._operator.overrides.get(name)
        if not sequence.is_asked:
            self._rescuing.discard(name)
        if now.role is Role.HAND_BACK:
            # A minimum run must not leave an engine running with nobody to stop it.
            self._stop(wish, sequence, "hands-back")
            return
        if override and override.run:
            self._start(wish, sequence, "operator-runs")
        elif override:
            self._stop(wish, sequence, "operator-stops")
        elif self._dry:
            self._stop(wish, sequence, "guard-unavailable")
        if sequence.must_run_s > 1e-6 and (not override or name in self._rescuing):
            self._start(wish, sequence, "guard-minimum-run")
        if sequence.must_rest_s > 1e-6:
            self._stop(wish, sequence, "guard-rest")

    def _keep_rivals_apart(self, wish: Wish, now: Situation) -> None:
        """The bus goes to one that someone else runs, then to one on order, then to one that has it."""

        def claim(sequence: GensetSequence) -> tuple[bool, bool, bool, bool]:
            is_ordered = sequence.engine.name in self._operator.overrides
            return sequence.runs_unasked, is_ordered, sequence.must_run_s > 1e-6, sequence.is_asked

        holders: list[str] = []
        for sequence in sorted((s for s in now.sequences if s.engine.rivals), key=claim, reverse=True):
            if taken := sequence.engine.rivals.intersection(holders):
                self._give_way(wish, sequence, min(taken))
            elif sequence.engine.name in wish.gensets_kw or sequence.runs_unasked:
                holders.append(sequence.engine.name)

    def _give_way(self, wish: Wish, sequence: GensetSequence, other: str) -> None:
        if wish.gensets_kw.pop(sequence.engine.name, None) is not None:
            self.reasons.append(Reason("guard-change-over", {"genset": sequence.engine.name, "other": other}))

    def _take_bus(self, wish: Wish, now: Situation, sequence: GensetSequence, code: str) -> None:
        self._start(wish, sequence, code)
        for rival in _rivals_of(sequence, now):
            self._give_way(wish, rival, sequence.engine.name)

    def _stops_for_reverse_power(
        self, wish: Wish, now: Situation, sequence: GensetSequence, elapsed_s: float
    ) -> bool:
        """While a genset sets the frequency, nothing curtails PV that takes no limit."""
        sources, name, available_kw = now.site.assets.sources, sequence.engine.name, now.flows.available_kw
        reverse_kw = -(now.snapshot.value(name, "power_kw") or 0.0)
        if motored := reverse_kw > _REVERSE_SHARE * sequence.engine.rated_kw:
            self._motored_s[name] = self._motored_s.get(name, -elapsed_s) + elapsed_s
            limitable_kw = sum(available_kw[source.name] for source in sources if source.takes_limit)
            motored = limitable_kw < reverse_kw or self._motored_s[name] >= REVERSE_PATIENCE_S
        else:
            self._motored_s.pop(name, None)
        if not (motored or _would_motor(wish, now)):
            return False
        if sequence.is_asked:
            wish.gensets_kw.setdefault(name, 0.0)
        self._stop(wish, sequence, "guard-reverse-power")
        if motored:
            sequence.timers.held_off_s = REVERSE_REST_S
        return True

    def _cover_demand(self, wish: Wish, now: Situation, free: list[GensetSequence]) -> None:
        net_kw = max(now.net_kw(wish) + now.flows.unmetered_kw, _STOP_MARGIN * self.tripped_kw or -inf)
        notice_s = max(sequence.engine.notice_s for sequence in free)
        dependable = [
            s
            for s in free
            if not (s.silent or s.is_doubted or (notice_s and self._is_booked(s, now, notice_s)))
        ]

        def preference(sequence: GensetSequence) -> tuple[bool, bool, bool, bool, bool, float]:
            engine, is_ahead = sequence.engine, now.state.engines[sequence.engine.name].is_ahead
            power_kw = min(max(net_kw, engine.min_kw), engine.rated_kw)
            cost = interpolate(engine.fuel_points, power_kw) / max(min(power_kw, net_kw), _NOISE_KW)
            too_small = engine.rated_kw < net_kw
            return (
                sequence not in dependable,
                self._is_reluctant(sequence, now),
                engine.is_backup,
                is_ahead or not sequence.is_asked,
                too_small,
                cost * (1 + BALANCING_SHARE * is_ahead),
            )

        holding = set()
        for sequence in sorted(free, key=preference) if len(free) > 1 else free:
            name = sequence.engine.name
            wished = [s for s in dependable if s.engine.name in wish.gensets_kw]
            if name in wish.gensets_kw or _is_outdone(sequence, wished, now):
                continue
            # A ceiling is no reason to change over, or to start one that should stay off.
            is_last = sequence.engine.rivals or self._is_reluctant(sequence, now)
            others_kw = sum(s.engine.peak_kw if is_last else s.engine.rated_kw for s in wished)
            restores = now.flows.bus_dead or (self._after_blackout_s and sequence.is_asked)
            if restores and not now.flows.grid_up and others_kw < max(net_kw, _NOISE_KW):
                self._take_bus(wish, now, sequence, "guard-blackout")
                holding |= {name} if now.flows.bus_dead else set()
            elif self._is_short_without(sequence, now, net_kw, others_kw, wished):
                self._take_bus(wish, now, sequence, "guard-starts")
                holding.add(name)
            if name in wish.gensets_kw and name in self._operator.overrides and not sequence.running:
                self._rescuing.add(name)
        self._holding = holding

    def _is_short_without(
        self,
        sequence: GensetSequence,
        now: Situation,
        net_kw: float,
        others_kw: float,
        wished: list[GensetSequence],
    ) -> bool:
        seconds = now.cycle_s + sequence.engine.notice_s
        urgent, grid_counts = self._is_reluctant(sequence, now), _grid_stays(now, seconds)
        if sequence.is_asked and (sequence.lead_s or sequence.engine.name in self._holding):
            seconds = max(seconds, HOLD_S)
        if sequence.is_asked and sequence.lead_s:
            # It could not be back in time for a load that hovers at the others' limit.
            net_kw = max(net_kw, _STOP_MARGIN * net_kw)
        missing_kw = net_kw - others_kw - _NOISE_KW
        drawn_kw = missing_kw if sequence.lead_s else 0.0
        if now.firm_kw(seconds, not urgent, grid_counts, drawn_kw) < missing_kw:
            return True
        peak_kw = 0.0 if urgent else now.peak_kw
        above_kw = sum(s.engine.peak_kw for s in wished) - others_kw
        return (
            bool(peak_kw)
            and now.firm_kw(PEAK_S, False, grid_counts, surges=True) + above_kw < missing_kw + peak_kw
        )

    def _hand_over(self, wish: Wish, now: Situation, free: list[GensetSequence]) -> None:
        """An engine is never unloaded before its relief has the load."""
        for sequence in free:
            if sequence.is_online and sequence.is_asked and sequence.engine.name not in wish.gensets_kw:
                wait_s = max((s.engine.notice_s for s in _on_their_way(wish, now)), default=0.0)
                missing_kw = now.net_kw(wish) - _NOISE_KW - self._supply_kw(wish, now, now.cycle_s + wait_s)
                if missing_kw <= 0:
                    continue
                if not sequence.engine.rivals & wish.gensets_kw.keys():
                    self._start(wish, sequence, "guard-handover")
                elif missing_kw <= sequence.engine.peak_kw and not self._must_give_way(sequence, now):
                    self._take_bus(wish, now, sequence, "guard-keeps-bus")

    def _must_give_way(self, sequence: GensetSequence, now: Situation) -> bool:
        """A change-over that loses load is made only for an engine that is needed, and gives more."""
        gives_kw = 0.0 if sequence.is_doubted or sequence.silent else sequence.engine.peak_kw
        needed = (rival for rival in _rivals_of(sequence, now) if rival.engine.name in self._holding)
        return any(rival.engine.peak_kw > gives_kw for rival in needed)

    def _recover(self, wish: Wish, now: Situation) -> None:
        """A battery that has let the bus down is charged, whatever its SoC is said to be."""
        main = now.site.assets.main_store
        if self._after_blackout_s and wish.gensets_kw and main and not now.flows.grid_up:
            wish.batteries_kw[main.name] = -inf
            wish.worth_per_kwh.pop(main.name, None)

    def _supply_kw(self, wish: Wish, now: Situation, seconds: float) -> float:
        def gives_power(sequence: GensetSequence) -> bool:
            if sequence.engine.name not in wish.gensets_kw:
                return sequence.runs_unasked and sequence.is_online
            return sequence.is_online or not sequence.lead_s or sequence.phase is Phase.COOLING

        gensets_kw = sum(s.engine.peak_kw for s in now.sequences if gives_power(s) and not s.is_doubted)
        return gensets_kw + (0.0 if now.flows.bus_dead else now.firm_kw(seconds, keep_reserve=False))

    def _shed(self, wish: Wish, now: Situation, elapsed_s: float, has_tripped: bool) -> None:
        """Flexible loads go first, then loads by rising priority."""
        supply_kw = self._supply_kw(wish, now, now.cycle_s) + _NOISE_KW
        self.short_kw = max(0.0, now.net_kw(wish) - supply_kw)
        self._shedder.begin(wish, now, elapsed_s)
        if not (wish.shed or self.short_kw or has_tripped):
            return
        self._levels.drop_all(wish, now)
        if has_tripped:
            self._shedder.clear_bus(wish, now)
        else:
            self._shedder.settle(wish, now, *self._supply_for_feeders_kw(wish, now, supply_kw))
        self.reasons += [Reason("guard-sheds", {"load": name}) for name in sorted(wish.shed)]

    def _supply_for_feeders_kw(self, wish: Wish, now: Situation, supply_kw: float) -> tuple[float, float]:
        """What there is for those that are connected, and what would last for one that is closed again."""
        assets = now.site.assets
        lasting_kw = self._supply_kw(wish, now, max(now.cycle_s, SHED_FOR_S)) + _NOISE_KW
        # A curtailed source has more than it shows, and only a try can tell how much.
        lasting_kw += sum(
            _UNSEEN_SHARE * now.flows.available_kw[source.name]
            for source in assets.sources
            if now.flows.is_curtailed(source)
        )
        relief = _on_their_way(wish, now)
        if now.flows.bus_dead:
            # Nothing is saved by shedding until an engine takes the load, and it takes what it can.
            supply_kw += sum(sequence.engine.peak_kw for sequence in relief)
        elif main := assets.main_store:
            # While relief is on its way, the battery may dip under its window rather than lose load. And a
            # little dip is better than shedding a second feeder while the first cannot take its place.
            is_unsure = now.state.stores[main.name].sigma > _UNSURE_SIGMA
            dip_kwh = (
                inf if relief or is_unsure else _DIP_SHARE * main.capacity_kwh * self._shedder.is_holding
            )
            supply_kw += now.can_give_kw(main, now.cycle_s, False, dip_kwh, surges=bool(relief))
            supply_kw -= now.can_give_kw(main, now.cycle_s, keep_reserve=False)
            lasting_kw = supply_kw if is_unsure and not relief else lasting_kw
        return supply_kw, lasting_kw


def _grid_stays(now: Situation, seconds: float) -> bool:
    """As far as anyone has said."""
    return now.flows.grid_sure and not now.outages.meets(now.time_s, seconds)


def _meets(windows: Iterable[Window], now: Situation, seconds: float) -> bool:
    zone = now.site.timezone
    return any(
        to_time_s(window.start, zone) < now.time_s + seconds - 1e-6
        and now.time_s < to_time_s(window.end, zone)
        for window in windows
    )


def _would_motor(wish: Wish, now: Situation) -> bool:
    stubborn = [source for source in now.site.assets.sources if source.can_motor]
    if not stubborn or now.flows.grid_up:
        return False
    sink_kw = now.demand_kw(wish) + now.flows.unmetered_kw
    # PV that the frequency is holding back shows only what is taken from it, and has more.
    if not any(map(now.flows.is_curtailed, stubborn)):
        sink_kw += sum(map(now.can_take_kw, now.site.assets.stores))
    else:
        # A small difference between meters is no reason to try.
        sink_kw = sink_kw / _STOP_MARGIN - _NOISE_KW
    return sum(now.flows.available_kw[source.name] for source in stubborn) > max(sink_kw, 0.0)


def _rivals_of(sequence: GensetSequence, now: Situation) -> list[GensetSequence]:
    return [other for other in now.sequences if other.engine.name in sequence.engine.rivals]


def _is_outdone(sequence: GensetSequence, wished: list[GensetSequence], now: Situation) -> bool:
    """Whether it would only take the bus from engines that give as much, or that are not ours to stop."""
    rivals = _rivals_of(sequence, now)
    displaced_kw = sum(rival.engine.peak_kw for rival in rivals if rival in wished)
    return displaced_kw >= sequence.engine.peak_kw or any(rival.runs_unasked for rival in rivals)


def _on_their_way(wish: Wish, now: Situation) -> list[GensetSequence]:
    return [s for s in now.sequences if s.engine.name in wish.gensets_kw and not s.is_online]
