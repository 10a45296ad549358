"""Whether a site's devices fit its assets, and give it the levers that it declares."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from models.devices import Device
from models.registers import Register
from models.snapshot import GRID, Point
from models.wiring import Wiring, wire

if TYPE_CHECKING:
    from models.site import Site


def check_devices(site: "Site") -> None:
    """Raises ValueError. A site with no devices can only be simulated, and passes."""
    if not site.devices:
        return
    wirings = []
    for index, device in enumerate(site.devices):
        try:
            _check_assets(device, site)
            _check_neighbours(device, site.devices[:index])
            wirings.append(wire(device, site))
            _check_least_power(wirings[-1], site)
        except ValueError as error:
            raise ValueError(f"device {device.name!r}: {error}") from None
    orders = _orders(wirings)
    for (asset, order), reason in _needed_orders(site, holds_grid=(GRID, "setpoint_kw") in orders):
        if (asset, order) not in orders:
            raise ValueError(f"no device takes the order {order} for {asset!r}; add one that does{reason}")
    _check_shared_outputs(wirings, site)
    _check_readings(site, {source.point for wiring in wirings for source in wiring.sources})


def _check_assets(device: Device, site: "Site") -> None:
    if device.reached_by == "mqtt" and site.mqtt is None:
        raise ValueError("it speaks MQTT; add an [mqtt] table with the broker's host")
    for role, asset in device.assets.items():
        kind = device.profile.kind_of(role)
        if site.asset_kinds.get(asset) != kind:
            fitting = [name for name, its_kind in site.asset_kinds.items() if its_kind == kind]
            remedy = f"use one of {', '.join(fitting)}" if fitting else f"add one, or remove the role {role}"
            raise ValueError(f"assets: the site has no {kind} named {asset!r}; {remedy}")


def _check_neighbours(device: Device, earlier: tuple[Device, ...]) -> None:
    def framing(one: Device) -> tuple[object, ...]:
        return one.reached_by, one.baud, one.parity, one.stop_bits

    for other in earlier:
        if other.name == device.name:
            raise ValueError("the name is taken; give each device a `name` of its own")
        if other.line == device.line and framing(other) != framing(device):
            raise ValueError(
                f"it shares {device.line} with {other.name!r}; give both the same link, baud, parity and "
                "stop_bits"
            )


def _check_least_power(wiring: Wiring, site: "Site") -> None:
    tables = {(load.name, "setpoint_kw"): load for load in site.flexible if load.lever == "setpoint"}
    for lever in wiring.levers:
        least_kw = lever.spec.least * lever.scale
        if (load := tables.get(lever.point)) and load.min_kw < least_kw - 1e-9:
            raise ValueError(f"it runs {load.name!r} at no less than {least_kw:g} kW; give that as `min_kw`")


def _check_shared_outputs(wirings: list[Wiring], site: "Site") -> None:
    """A flexible load takes relays that the same board offers to other roles."""
    machines = {load.name for load in site.flexible}
    users: dict[tuple[str, object], tuple[str, str]] = {}
    for wiring in wirings:
        for lever in wiring.levers:
            user = lever.point[0], f"{lever.spec.role} of {wiring.device.name!r}"
            for place in (lever.place, *lever.keys.values()):
                output = place[:3] if isinstance(place, Register) else place
                first = users.setdefault((wiring.device.line, output), user)
                if first[0] != user[0] and machines & {first[0], user[0]}:
                    raise ValueError(
                        f"the roles {first[1]} and {user[1]} work the same output; "
                        f"give {user[0]!r} another role, or another device"
                    )


def _orders(wirings: list[Wiring]) -> set[Point]:
    takers: dict[Point, tuple[str, str]] = {}
    for wiring in wirings:
        for lever in wiring.levers:
            taker = wiring.device.name, lever.spec.role
            if (first := takers.setdefault(lever.point, taker)) != taker:
                raise ValueError(
                    f"devices {first[0]!r} and {taker[0]!r} both take the order {lever.point[1]} for "
                    f'{lever.point[0]!r}; give the latter skip = ["{taker[1]}.{lever.point[1]}"]'
                )
    return set(takers)


def _needed_orders(site: "Site", holds_grid: bool) -> Iterator[tuple[Point, str]]:
    for genset in site.gensets:
        yield (genset.name, "run"), ""
        if genset.lever == "setpoint":
            yield (genset.name, "setpoint_kw"), ', or set lever = "start-stop"'
        if genset.lever == "charge-limit" and site.batteries:
            yield (site.batteries[0].name, "charge_limit_kw"), ', or give the genset lever = "start-stop"'
    for battery in site.batteries[1:] if holds_grid else site.batteries:
        if battery.lever == "setpoint":
            yield (battery.name, "setpoint_kw"), ', or set lever = "none"'
    yield from (
        ((r.name, "limit_kw"), ", or set takes_limit = false") for r in site.renewables if r.takes_limit
    )
    yield from (((x.name, "connect"), ", or set has_relay = false") for x in site.loads if x.has_relay)
    yield from (((x.name, "run"), ", or set has_relay = false") for x in site.pumps if x.has_relay)
    yield from ((x.order, ', or set lever = "none"') for x in site.assets.appliances if x.takes_orders)


def _check_readings(site: "Site", readings: set[Point]) -> None:
    needed = [(genset.name, "running") for genset in site.gensets]
    for battery in site.batteries:
        if not (battery.cells and {(battery.name, "voltage_v"), (battery.name, "current_a")} <= readings):
            needed.append((battery.name, "soc"))
    needed += [x.gauge for x in site.assets.appliances if x.needs_gauge and x.takes_orders]
    for asset, quantity in needed:
        if (asset, quantity) not in readings:
            raise ValueError(f"no device reads {quantity} for {asset!r}; name it in the `assets` of one")
