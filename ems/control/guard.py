"""Keeps the lights on and the equipment whole, whatever was wished, and says why."""

from ems.control.operator import OperatorOrders
from ems.control.sequence import START_PATIENCE_S, GensetSequence
from ems.control.situation import Situation, Wish
from ems.reasons import Reason
from models.curves import interpolate
from models.timing import to_time_s

HOLD_S = 900.0
"""A genset that the guard started stays on until the battery could carry the load this long."""
SHED_FOR_S = 300.0
_REVERSE_SHARE = 0.01
_NOISE_KW = 1e-4


class Guard:
    def __init__(self, operator: OperatorOrders) -> None:
        self._operator = operator
        self._holding: set[str] = set()
        self._shed_s: dict[str, float] = {}
        self.reasons: list[Reason] = []
        """How it amended the latest wish."""
        self.short_kw = 0.0
        """Demand that nothing can supply, before any shedding."""

    def amend(self, wish: Wish, now: Situation, elapsed_s: float) -> None:
        self.reasons = []
        barred = [sequence for sequence in now.sequences if self._is_barred(sequence, now)]
        free = [sequence for sequence in now.sequences if sequence not in barred]
        for sequence in barred:
            self._stop(wish, sequence, "guard-unavailable")
        for sequence in free:
            self._apply_orders_and_timers(wish, sequence)
        self._keep_water(wish, now)
        self._prevent_reverse_power(wish, now)
        self._cover_demand(wish, now, free)
        self._shed(wish, now, elapsed_s)

    def _start(self, wish: Wish, sequence: GensetSequence, code: str) -> None:
        if sequence.genset.name not in wish.gensets_kw:
            wish.gensets_kw[sequence.genset.name] = 0.0
            self.reasons.append(Reason(code, {"genset": sequence.genset.name}))

    def _stop(self, wish: Wish, sequence: GensetSequence, code: str) -> None:
        if wish.gensets_kw.pop(sequence.genset.name, None) is not None:
            self.reasons.append(Reason(code, {"genset": sequence.genset.name}))

    def _is_barred(self, sequence: GensetSequence, now: Situation) -> bool:
        genset, site = sequence.genset, now.site
        windows = (*genset.unavailable, *self._operator.bookings.get(genset.name, ()))
        until_s = now.time_s + now.cycle_s + genset.cool_down_s - 1e-6
        booked = any(
            to_time_s(w.start, site.timezone) < until_s and now.time_s < to_time_s(w.end, site.timezone)
            for w in windows
        )
        dry = site.fuel_tank is not None and now.state.fuel_l <= site.fuel_tank.min_l
        return booked or dry or not sequence.is_usable

    def _apply_orders_and_timers(self, wish: Wish, sequence: GensetSequence) -> None:
        override = self._operator.overrides.get(sequence.genset.name)
        if override and override.run:
            self._start(wish, sequence, "operator-runs")
        elif override:
            self._stop(wish, sequence, "operator-stops")
        elif sequence.must_run_s > 1e-6:
            self._start(wish, sequence, "guard-minimum-run")
        if sequence.must_rest_s > 1e-6:
            self._stop(wish, sequence, "guard-rest")

    def _keep_water(self, wish: Wish, now: Situation) -> None:
        for pump in now.site.pumps:
            if wish.pumps.get(pump.name) is False and now.state.water_l[pump.name] < pump.min_l - 1e-3:
                wish.pumps[pump.name] = True
                self.reasons.append(Reason("guard-pump", {"pump": pump.name}))

    def _prevent_reverse_power(self, wish: Wish, now: Situation) -> None:
        """While a genset sets the frequency, nothing curtails PV that takes no limit."""
        site = now.site
        if not wish.gensets_kw or now.flows.grid_up:
            return
        stubborn_kw = sum(
            now.flows.available_kw[a.name] for a in site.pv_arrays if a.ac_coupled and not a.takes_limit
        )
        sink_kw = now.demand_kw(wish) + sum(map(now.can_take_kw, range(len(site.batteries))))
        for sequence in now.sequences:
            power_kw = now.snapshot.value(sequence.genset.name, "power_kw") or 0.0
            motored = power_kw < -_REVERSE_SHARE * sequence.genset.rated_kw
            if motored or stubborn_kw > sink_kw:
                self._stop(wish, sequence, "guard-reverse-power")
            if motored:
                sequence.timers.locked_out_s = SHED_FOR_S

    def _firm_kw(self, now: Situation, seconds: float, keep_reserve: bool) -> float:
        """What can be had without a genset."""
        grid_kw = now.site.grid.max_import_kw if now.site.grid and now.flows.grid_up else 0.0
        return grid_kw + sum(
            now.can_give_kw(i, seconds, keep_reserve) for i in range(len(now.site.batteries))
        )

    def _cover_demand(self, wish: Wish, now: Situation, free: list[GensetSequence]) -> None:
        site, net_kw = now.site, now.net_kw(wish)
        needed_kw = net_kw + (site.reserve.power_kw if site.reserve else 0.0)

        def is_short(sequence: GensetSequence, urgent: bool) -> bool:
            genset = sequence.genset
            lead_s = genset.start_delay_s + genset.warm_up_s
            seconds = now.cycle_s + (lead_s + START_PATIENCE_S if lead_s else 0.0)
            if genset.name in self._holding and sequence.is_asked and not urgent:
                seconds = max(seconds, HOLD_S)
            others_kw = sum(
                s.genset.rated_kw for s in free if s.genset.name in wish.gensets_kw and not s.silent
            )
            if self._firm_kw(now, seconds, not urgent) + others_kw < net_kw - _NOISE_KW:
                return True
            # The reserve's peaks last seconds, so they ask for power and not for energy.
            return not urgent and self._firm_kw(now, 1.0, False) + others_kw < needed_kw - _NOISE_KW

        def preference(sequence: GensetSequence) -> tuple[bool, bool, bool, float]:
            genset = sequence.genset
            power_kw = min(max(net_kw, genset.min_kw), genset.rated_kw)
            cost = interpolate(genset.fuel_points, power_kw) / max(min(power_kw, net_kw), _NOISE_KW)
            return sequence.silent, not sequence.is_asked, genset.rated_kw < net_kw, cost

        holding = set()
        for sequence in sorted(free, key=lambda s: (self._is_reluctant(s), preference(s))):
            if sequence.genset.name not in wish.gensets_kw and is_short(
                sequence, self._is_reluctant(sequence)
            ):
                self._start(wish, sequence, "guard-starts")
                holding.add(sequence.genset.name)
        self._holding = holding
        self._hand_over(wish, now, free, net_kw)

    def _is_reluctant(self, sequence: GensetSequence) -> bool:
        """Resting, or stopped by the operator: it starts only to save load, not to keep a reserve."""
        return sequence.must_rest_s > 1e-6 or sequence.genset.name in self._operator.overrides

    def _hand_over(self, wish: Wish, now: Situation, free: list[GensetSequence], net_kw: float) -> None:
        """An engine is never unloaded before its relief has the load."""
        for sequence in free:
            if sequence.is_online and sequence.is_asked and self._supply_kw(wish, now) < net_kw - _NOISE_KW:
                self._start(wish, sequence, "guard-handover")

    def _supply_kw(self, wish: Wish, now: Situation) -> float:
        def gives_power(sequence: GensetSequence) -> bool:
            genset = sequence.genset
            at_once = not (genset.start_delay_s or genset.warm_up_s) or sequence.phase == "cooling"
            return sequence.runs_unasked or (
                genset.name in wish.gensets_kw and (sequence.is_online or at_once)
            )

        gensets_kw = sum(sequence.genset.rated_kw for sequence in now.sequences if gives_power(sequence))
        return gensets_kw + self._firm_kw(now, now.cycle_s, keep_reserve=False)

    def _shed(self, wish: Wish, now: Situation, elapsed_s: float) -> None:
        """Pumps go first, then loads by rising priority. A relay stays open a while, or it would chatter."""
        supply_kw = self._supply_kw(wish, now) + _NOISE_KW
        self.short_kw = max(0.0, now.net_kw(wish) - supply_kw)
        self._shed_s = {
            name: left_s - elapsed_s for name, left_s in self._shed_s.items() if left_s > elapsed_s
        }
        wish.shed = set(self._shed_s)
        if wish.shed or self.short_kw:
            wish.pumps |= {pump.name: False for pump in now.site.pumps if pump.has_relay}
            wish.shifts = {name: min(factor, 1.0) for name, factor in wish.shifts.items()}
        # While relief is on its way, the battery may dip under its window rather than lose load.
        relief_coming = any(s.genset.name in wish.gensets_kw and not s.is_online for s in now.sequences)
        if now.site.batteries and (relief_coming or now.state.batteries[0].sigma > 0.1):
            battery, state = now.site.batteries[0], now.state.batteries[0]
            rating_kw = battery.bus_kw(min(battery.max_discharge_kw, state.discharge_limit_kw))
            supply_kw += rating_kw - now.can_give_kw(0, now.cycle_s, keep_reserve=False)
        for load in sorted(now.site.loads, key=lambda load: load.priority):
            if load.has_relay and load.name not in wish.shed and now.net_kw(wish) > supply_kw:
                wish.shed.add(load.name)
                self._shed_s[load.name] = SHED_FOR_S
        self.reasons += [Reason("guard-sheds", {"load": name}) for name in sorted(wish.shed)]
