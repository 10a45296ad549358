"""Any ageing model's `WearLaw` as constraints. It also keeps charge and discharge apart."""

from dataclasses import replace
from typing import Any

from ems.planning.milp.part import Frame, Node, given
from ems.planning.milp.solver import Values
from models.ageing.law import Layers, WearLaw, WearZone
from models.assets.store import Store
from models.state import StoreState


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
    def __init__(self, frame: Frame, store: Store, flows: Any) -> None:
        """`flows` is the store's own block."""
        self._store, self._flows, law = store, flows, store.law
        self._activities = activities = _activities(law)
        idling_pays = any(zone.charging_per_h or zone.discharging_per_h for zone in law.zones)
        # Without losses nothing is gained by charging and discharging at once.
        self._exclusive = not store.battery.is_lossless or idling_pays or len(activities) > 2
        block = self.block = frame.block("wear")
        block.power_kw, block.by_power = (frame.amounts(range(len(activities))) for _ in range(2))
        # Layers tell what a cycle costs only to a plan that sees the whole of it.
        self._has_layers = bool(law.layers_per_kwh) and frame.is_exact
        for node in frame.nodes:
            by_depth = 0 if self._has_layers else store.depth_wear_per_kwh * flows.discharge_kw[node]
            frame.pay(node, frame.hours[node[1]] * (self._per_h(node) + by_depth))
        if self._has_layers:
            self._add_layers(frame)

    def _per_h(self, node: Node) -> Any:
        block, flows, store, activities = self.block, self._flows, self._store, self._activities
        price, inverter, per_h = store.battery.replacement_cost, store.inverter_efficiency, 0
        active = [block.choice.add() if self._exclusive else 1 for _ in activities]
        for way, (discharging, zone) in enumerate(activities):
            power_kw, by_power = block.power_kw[way, *node], block.by_power[way, *node]
            limit_kw = flows.max_discharge_kw if discharging else flows.max_charge_kw
            block.rules.add(power_kw <= limit_kw[node[1]] * active[way])
            for slope, intercept in zone.discharge_lines:
                block.rules.add(by_power >= price * (slope / inverter * power_kw + intercept * active[way]))
            by_time = (zone.charging_per_h + zone.discharging_per_h) * active[way]
            per_h += by_power + price * (by_time + zone.charged_per_kwh * inverter * power_kw)
        for total_kw, wanted in ((flows.charge_kw[node], False), (flows.discharge_kw[node], True)):
            ways = [way for way, (discharging, _) in enumerate(activities) if discharging == wanted]
            block.rules.add(total_kw == sum(block.power_kw[way, *node] for way in ways))
        if self._exclusive:
            block.rules.add(sum(active) <= 1)
        if len(activities) > 2:
            zones = [(zone, is_in) for (_, zone), is_in in zip(activities, active, strict=True)]
            stored_kwh, capacity_kwh = flows.stored_kwh[node], store.capacity_kwh
            block.rules.add(stored_kwh >= capacity_kwh * sum(zone.low_soc * is_in for zone, is_in in zones))
            block.rules.add(
                stored_kwh <= capacity_kwh * (1 - sum((1 - z.high_soc) * is_in for z, is_in in zones))
            )
        return per_h

    def _add_layers(self, frame: Frame) -> None:
        block, store = self.block, self._store
        layers = range(len(store.law.layers_per_kwh))
        block.initial_kwh = given(layers)
        block.held_kwh = frame.amounts(layers, high=store.capacity_kwh / len(layers))
        block.emptied_kwh = frame.amounts(layers)
        for k, t in frame.nodes:
            block.rules.add(
                self._flows.stored_kwh[k, t] == sum(block.held_kwh[layer, k, t] for layer in layers)
            )
            for layer, life_per_kwh in enumerate(store.law.layers_per_kwh):
                before_kwh = block.held_kwh[layer, k, t - 1] if t else block.initial_kwh[layer]
                block.rules.add(block.emptied_kwh[layer, k, t] >= before_kwh - block.held_kwh[layer, k, t])
                frame.pay(
                    (k, t), store.battery.replacement_cost * life_per_kwh * block.emptied_kwh[layer, k, t]
                )

    def givens(self, state: StoreState) -> Values:
        if not self._has_layers:
            return []
        layers = Layers(self._store.law, self._store.capacity_kwh, state.soc)
        if len(state.layers_kwh) == len(layers.held_kwh):
            layers.held_kwh = list(state.layers_kwh)
            layers.move_to(state.soc)
        return [(self.block.initial_kwh, layers.held_kwh)]
