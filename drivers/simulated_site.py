"""The site as it is wired when the simulator stands in for its equipment. Both ends use this."""

from collections.abc import Collection
from typing import Literal

from drivers.lockstep import CLOCK_UNIT
from drivers.shipped import shipped
from drivers.tomlfile import load
from models.devices import LOOPBACK, Device, Mqtt
from models.errors import InputError
from models.profile import Profile
from models.site import Site

DEFAULT_PORT = 5020


def on_simulator(
    site: Site, port: int = DEFAULT_PORT, link: Literal["tcp", "mqtt"] = "tcp", only: Collection[str] = ()
) -> Site:
    """The site with its devices at the simulator on loopback; or, if it has none, with default ones.

    Each Modbus line, and each driver of the user's, becomes one TCP port, counted up from `port`. The broker
    moves to loopback too. With `only`, the other devices and the broker stay where they are.
    """
    if site.mqtt and not only:
        site = site.replace(mqtt=site.mqtt.replace(host=LOOPBACK))
    if not site.devices:
        return with_default_devices(site, port, link)
    moved = [device for device in chosen(site, only) if device.reached_by != "mqtt"]
    if stuck := [device.name for device in moved if not device.profile.speaks_modbus]:
        raise InputError(f"device {stuck[0]!r} cannot be simulated; give the points of its profile addresses")
    lines = list(dict.fromkeys(device.line for device in moved))
    if port + len(lines) > 65536:
        raise InputError(f"--port: {len(lines)} ports are needed from {port} on; give a lower one")

    def at_simulator(device: Device) -> Device:
        return device.replace(
            link="tcp", host=LOOPBACK, port=port + lines.index(device.line), serial_port=None
        )

    return site.replace(devices=tuple(at_simulator(d) if d in moved else d for d in site.devices))


def with_default_devices(site: Site, port: int, link: Literal["tcp", "mqtt"] = "tcp") -> Site:
    """One `simulator` device for each asset, named after it. Over MQTT, `port` is that of the broker."""
    if len(site.asset_kinds) >= CLOCK_UNIT:
        raise InputError(
            f"site {site.name!r} has more assets than Modbus has unit ids; add [[device]] tables"
        )
    profile = load(shipped("devices")["simulator"], Profile)
    devices = tuple(
        Device(name=asset, profile=profile, assets={kind: asset}, link=link, timeout_s=5).replace(
            **({"port": port, "unit": unit} if link == "tcp" else {})
        )
        for unit, (asset, kind) in enumerate(site.asset_kinds.items(), start=1)
    )
    if link == "tcp":
        return site.replace(devices=devices)
    return site.replace(devices=devices, mqtt=(site.mqtt or Mqtt()).replace(host=LOOPBACK, port=port))


def chosen(site: Site, names: Collection[str]) -> list[Device]:
    """The devices of these names, or all if there are none."""
    known = [device.name for device in site.devices]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"--only: the site has no device {unknown[0]!r}; use one of {', '.join(known)}")
    return [device for device in site.devices if not names or device.name in names]
