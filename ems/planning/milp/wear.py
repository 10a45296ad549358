"""Any ageing model's `WearLaw` as constraints. It also keeps charge and discharge apart."""

from dataclasses import replace
from typing import Any

import numpy as np

from ems.planning.milp.compiled import Values, given
from ems.planning.milp.part import TOLERANCE, Frame, amount, binary
from ems.planning.request import BatteryState
from models.ageing.law import BOUNDARY_SOC, IDLE_KW, Layers, WearLaw, WearZone
from models.arrays import Flags, Floats
from models.battery import Battery


def _activities(law: WearLaw) -> list[tuple[bool, WearZone]]:
    """(discharging, zone) for each way of working that has a price of its own."""
    activities: list[tuple[bool, WearZone]] = []
    for discharging in (False, True):
        other_way: dict[str, Any] = {"discharging_per_h": 0.0, "discharge_lines": ()}
        if discharging:
            other_way = {"charging_per_h": 0.0, "charged_per_kwh": 0.0}
        zones: list[WearZone] = []
        for zone in (replace(zone, **other_way) for zone in law.zones):
            if zones and replace(zones[-1], low_soc=zone.low_soc, high_soc=zone.high_soc) == zone:
                zones[-1] = replace(zones[-1], high_soc=zone.high_soc)
            else:
                zones.append(zone)
        activities += [(discharging, zone) for zone in zones]
    return activities


class Wear:
    def __init__(self, frame: Frame, battery: Battery, law: WearLaw, store: Any) -> None:
        self._battery, self._law = battery, law
        self._activities = activities = _activities(law)
        self._idling_pays = any(zone.charging_per_h or zone.discharging_per_h for zone in law.zones)
        # Without losses nothing is gained by charging and discharging at once.
        self._exclusive = not battery.is_lossless or self._idling_pays or len(activities) > 2
        block = self.block = frame.block("wear")
        ways = range(len(activities))
        block.working = binary(ways if self._exclusive else (), frame.steps)
        block.power_kw, block.by_power = amount(ways, frame.steps), amount(ways, frame.steps)
        price, capacity_kwh = battery.replacement_cost, battery.capacity_kwh
        for t, hours in enumerate(frame.hours):
            active = [block.working[way, t] if self._exclusive else 1 for way in ways]
            for way, (discharging, zone) in enumerate(activities):
                power_kw = block.power_kw[way, t]
                rating_kw = battery.max_discharge_kw if discharging else battery.max_charge_kw
                block.rules.add(power_kw <= rating_kw * active[way])
                for slope, intercept in zone.discharge_lines:
                    block.rules.add(
                        block.by_power[way, t] >= price * (slope * power_kw + intercept * active[way])
                    )
                by_time = (zone.charging_per_h + zone.discharging_per_h) * active[way]
                frame.pay(
                    t, hours * (block.by_power[way, t] + price * (by_time + zone.charged_per_kwh * power_kw))
                )
            for total_kw, wanted in ((store.charge_kw[t], False), (store.discharge_kw[t], True)):
                block.rules.add(
                    total_kw == sum(block.power_kw[w, t] for w in ways if activities[w][0] == wanted)
                )
            if self._exclusive:
                block.rules.add(sum(active) <= 1)
            if len(activities) > 2:
                soc = store.stored_kwh[t] / capacity_kwh
                block.rules.add(
                    capacity_kwh * (soc - sum(activities[w][1].low_soc * active[w] for w in ways)) >= 0
                )
                headroom = sum((1 - activities[w][1].high_soc) * active[w] for w in ways)
                block.rules.add(capacity_kwh * (soc + headroom) <= capacity_kwh)
        if law.layers_per_kwh:
            self._add_layers(frame, store)

    def _add_layers(self, frame: Frame, store: Any) -> None:
        block, battery, layers = self.block, self._battery, range(len(self._law.layers_per_kwh))
        block.initial_kwh = given(layers)
        block.held_kwh = amount(layers, frame.steps, high=battery.capacity_kwh / len(layers))
        block.emptied_kwh = amount(layers, frame.steps)
        for t in frame.steps:
            block.rules.add(store.stored_kwh[t] == sum(block.held_kwh[layer, t] for layer in layers))
            for layer, life_per_kwh in enumerate(self._law.layers_per_kwh):
                before_kwh = block.held_kwh[layer, t - 1] if t else block.initial_kwh[layer]
                block.rules.add(block.emptied_kwh[layer, t] >= before_kwh - block.held_kwh[layer, t])
                frame.pay(t, battery.replacement_cost * life_per_kwh * block.emptied_kwh[layer, t])

    def givens(self, state: BatteryState) -> Values:
        if not self._law.layers_per_kwh:
            return []
        layers = Layers(self._law, self._battery.capacity_kwh, state.soc)
        if len(state.layers_kwh) == len(layers.held_kwh):
            layers.held_kwh = list(state.layers_kwh)
            layers.move_to(state.soc)
        return [(self.block.initial_kwh, layers.held_kwh)]

    def binaries(self, terminal_kw: Floats, soc: Floats, would_discharge: Flags) -> Values:
        """An idle battery is left free to go the likelier way, unless being ready costs something."""
        if not self._exclusive:
            return []
        idle = np.abs(terminal_kw) <= IDLE_KW
        discharges = np.where(idle, would_discharge, terminal_kw > 0)
        probe_kw = np.where(idle, np.where(discharges, 1.0, -1.0), terminal_kw)
        life = np.array(
            [
                np.where(
                    (discharges == discharging)
                    & (soc >= zone.low_soc - BOUNDARY_SOC - TOLERANCE)
                    & (soc <= zone.high_soc + BOUNDARY_SOC + TOLERANCE),
                    zone.life_per_h(probe_kw),
                    np.inf,
                )
                for discharging, zone in self._activities
            ]
        )
        chosen = life.argmin(axis=0) == np.arange(len(life))[:, np.newaxis]
        return [(self.block.working, chosen & ~(idle & self._idling_pays))]
