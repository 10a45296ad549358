"""A device profile: where a kind of equipment keeps its readings and takes its orders."""

import math
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from models.registers import MAX_READ, NumberType, RegisterTable, word_count
from models.schema import NonNegative, Positive, Section
from models.snapshot import ORDERS, READINGS, AssetKind

SWITCHES = ("run", "connect")
"""Orders that are on or off."""


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


Address = Annotated[int, Field(ge=0, le=0xFFFF)]
UnitId = Annotated[int, Field(ge=0, le=255)]
WordOrder = Literal["high-first", "low-first"]
Addresses = Annotated[tuple[Address, ...], BeforeValidator(_as_list)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
SunSpecNames = Annotated[tuple[Annotated[str, Field(pattern=r"^\d+\.\w+$")], ...], BeforeValidator(_as_list)]


class Slot(Section):
    """Where a device keeps a number."""

    address: Addresses = ()
    """Modbus address as sent on the wire, counted from 0. A reading may list several, which are added."""
    table: RegisterTable = "holding"
    """Which of Modbus's four tables."""
    type: NumberType = "u16"
    """Unsigned, signed or floating, and its bits."""
    word_order: WordOrder | None = None
    """Default: the profile's."""
    unit: str | None = None
    """One of the profile's `units`. Default: the device's own unit id."""
    topic: Texts = ()
    """Fills {topic} in the templates of `[topics]`. A reading may list several, which are added."""
    sunspec: SunSpecNames = ()
    """A SunSpec model and point, such as "103.W". Of several, the first that the device has is used."""


class PointSpec(Slot):
    role: str
    """Which part of the device: a kind of asset, or one of the profile's `roles`."""
    quantity: str
    """What it is, such as power_kw."""
    scale: float = 1
    """Our units per count. Negative where the device's sign is the opposite of ours."""
    times: Literal["rating", "voltage_v"] | None = None
    """A further factor: the asset's rated kW or litres, or the role's own voltage reading."""

    @model_validator(mode="after")
    def _scale_is_usable(self) -> Self:
        if self.scale == 0:
            raise ValueError("a scale of 0 wipes out the value; give our units per count, such as 0.001")
        return self


class ReadingSpec(PointSpec):
    """Something that the device measures."""

    offset: float = 0
    """Added after scaling."""
    scale_factor: Address | None = None
    """Address of a power of ten that multiplies it. Both are read in one request."""
    no_data: tuple[int, ...] | None = None
    """Raw values that mean "not available". Default: the profile's for this type."""
    absent: float | None = None
    """What no data stands for, where a device says nothing instead of zero. Default: unknown."""
    needs: str | None = None
    """Another quantity of the role, listed earlier, without which this one means nothing."""
    at_terminals: bool = False
    """A battery's power is measured on its DC side, so the inverter's loss is applied."""
    true_when: tuple[int, ...] = ()
    """Makes it a flag that is 1 for these raw values."""
    false_when: tuple[int, ...] = ()
    """Makes it a flag that is 0 for these. With both lists, any other value is unknown."""
    mask: int | None = Field(default=None, gt=0)
    """Makes it a flag that is 1 when any of these bits is set."""
    above: float | None = None
    """Makes it a flag that is 1 above this raw value."""
    key: str | None = None
    """Its key in a JSON payload, with dots for nesting. Default: `topics.key`."""

    @model_validator(mode="after")
    def _scale_factor_is_near(self) -> Self:
        reach = MAX_READ - word_count(self.type)
        if self.scale_factor is not None and any(abs(self.scale_factor - a) > reach for a in self.address):
            raise ValueError("scale_factor is too far from address for one request; give a fixed `scale`")
        return self

    @property
    def is_flag(self) -> bool:
        return bool(self.true_when or self.false_when or self.mask or self.above is not None)

    def flag(self, raw: float) -> float:
        if not math.isfinite(raw):
            return math.nan
        if self.mask:
            return float(bool(int(raw) & self.mask))
        if self.above is not None:
            return float(raw > self.above)
        if raw in self.true_when or raw in self.false_when:
            return float(raw in self.true_when)
        return math.nan if self.true_when and self.false_when else float(not self.true_when)


class Companion(Slot):
    """A fixed write that goes with an order, such as an enable flag or the device's own timeout."""

    value: float
    """Written each time that the order is."""
    release: float | None = None
    """Written when the order is released."""


class OrderSpec(PointSpec):
    """Something that the device can be told."""

    on: float = 1
    """Raw value that switches it on."""
    off: float = 0
    """Raw value that switches it off."""
    release: float | Literal["found", "rating", "null"] | None = None
    """What hands control back: a raw value, what was `found` before our first write, the asset's `rating`,
    or `null` (NaN in a register). Default: nothing is written."""
    readable: bool = True
    """Whether it can be read back, to verify a write."""
    stored: bool = False
    """The device keeps it in flash, so writes are rationed."""
    writes_per_day: int = Field(default=48, ge=1)
    """The ration of a stored setting, over any 24 hours."""
    hold_s: NonNegative = 0
    """The least time between two values."""
    deadband: NonNegative = 0
    """A change smaller than this, in our units, is not written."""
    lifetime_s: Positive | None = None
    """The device forgets it after this long, so it is written again every third of that."""
    percent_of: SunSpecNames = ()
    """SunSpec points in watts, of which the first that the device has replaces the asset's rating."""
    before: tuple[Companion, ...] = ()
    """Written first."""
    after: tuple[Companion, ...] = ()
    """Written last."""

    @model_validator(mode="after")
    def _can_be_written(self) -> Self:
        if self.table in ("input", "discrete"):
            raise ValueError(f'the {self.table} table cannot be written; use "holding" or "coil"')
        if len(self.address) > 1 or len(self.topic) > 1:
            raise ValueError("an order has one address or topic; put the others under `before` or `after`")
        if self.stored and self.lifetime_s:
            raise ValueError("refreshing a stored setting wears out its flash; drop `lifetime_s` or `stored`")
        if self.release == "found" and not self.readable:
            raise ValueError('release = "found" needs a setting that is `readable`; give a raw value')
        if self.release is None and not self.lifetime_s and all(c.release is None for c in self.companions):
            raise ValueError("nothing would ever end this order; give `release` or `lifetime_s`")
        return self

    @property
    def is_switch(self) -> bool:
        return self.quantity in SWITCHES

    @property
    def companions(self) -> tuple[Companion, ...]:
        return (*self.before, *self.after)


class Watchdog(Slot):
    """A register or topic that tells the device that its controller is alive."""

    role: str | None = None
    """It is fed only if this role is in use. Default: always."""
    every_s: Positive
    """How often it is written."""
    value: float | None = None
    """What is written. Default: a count that rises."""


class Topics(Section):
    """How a device speaks MQTT. Templates may use {topic}, {asset}, {quantity}, {prefix} and parameters."""

    reading: str = "{topic}"
    """Template of the topics that carry readings."""
    key: str | None = None
    """Template of a reading's key in a JSON payload. Default: the payload is the number."""
    order: str = "{topic}"
    """Template of the topics that take orders."""
    order_key: str | None = None
    """An order's key in its JSON payload. Default: the payload is the number."""
    expiry_key: str | None = None
    """A second key, for the Unix time after which the device must ignore the order."""
    held: str | None = None
    """Template of the topics on which the device shows the orders that it holds."""
    held_key: str | None = None
    """Template of their JSON key."""
    alive: str | None = None
    """For a device that publishes only changes: a topic whose messages keep all its values fresh."""
    request: str | None = None
    """A topic on which an empty message asks for every value."""
    request_done: str | None = None
    """The topic on which the device says that it has sent them all."""
    keep_alive: str | None = None
    """A payload for `request`, sent every 20 s, that keeps the device publishing."""


class Profile(Section):
    """One kind of equipment."""

    format_version: Literal[1] = 1
    """The version of this file's format."""
    description: str
    """What it is for."""
    roles: dict[str, AssetKind] = Field(default_factory=dict)
    """Roles that are not simply named after their kind of asset."""
    parameters: dict[str, str] = Field(default_factory=dict)
    """Names for topic templates, with their defaults. Each device must give those that are empty."""
    unit: UnitId = 1
    """The usual Modbus unit id."""
    units: dict[str, UnitId] = Field(default_factory=dict)
    """Further unit ids that the device answers on, by name."""
    word_order: WordOrder = "high-first"
    """Of numbers that take several registers."""
    no_data: dict[NumberType, tuple[int, ...]] = Field(default_factory=dict)
    """For each type, the raw values that mean "not available"."""
    max_registers: int = Field(default=MAX_READ, ge=4, le=MAX_READ)
    """The most to read in one request."""
    max_gap: int = Field(default=0, ge=0)
    """How many unused registers a request may read across."""
    single_writes: bool = False
    """Write single registers with function 6 instead of 16."""
    poll_s: Positive = 1
    """The usual time between polls."""
    topics: Topics | None = None
    readings: tuple[ReadingSpec, ...] = Field(default=(), alias="reading")
    orders: tuple[OrderSpec, ...] = Field(default=(), alias="order")
    watchdogs: tuple[Watchdog, ...] = Field(default=(), alias="watchdog")

    @model_validator(mode="after")
    def _points_are_known(self) -> Self:
        seen: set[tuple[str, str, str]] = set()
        for heading, specs, known in (("reading", self.readings, READINGS), ("order", self.orders, ORDERS)):
            for spec in specs:
                label = f"{heading} {spec.role}.{spec.quantity}"
                if spec.role not in self.roles and spec.role not in get_args(AssetKind):
                    raise ValueError(f"{label}: use one of {', '.join(known)}, or add the role to `roles`")
                if spec.quantity not in (quantities := known[self.kind_of(spec.role)]):
                    raise ValueError(f"{label}: unknown quantity; use one of {', '.join(quantities)}")
                if (heading, spec.role, spec.quantity) in seen and not spec.sunspec:
                    raise ValueError(f"{label} is listed twice; remove one")
                for other in {getattr(spec, "needs", None), spec.times} - {None, "rating"}:
                    if ("reading", spec.role, other) not in seen:
                        raise ValueError(f"{label} depends on the reading {other}; list that one first")
                seen.add((heading, spec.role, spec.quantity))
        return self

    @model_validator(mode="after")
    def _slots_are_placed(self) -> Self:
        if not self.readings and not self.orders:
            raise ValueError("the profile has no points; add a [[reading]] or an [[order]]")
        for watchdog in self.watchdogs:
            if watchdog.role not in (None, *self.role_names):
                raise ValueError(
                    f"watchdog: no role {watchdog.role!r}; use one of {', '.join(self.role_names)}"
                )
        for slot in self.slots:
            if slot.unit is not None and slot.unit not in self.units:
                raise ValueError(f"unit {slot.unit!r} is not under `units`; add it there with its usual id")
            if any(address + word_count(slot.type) > 0x10000 for address in slot.address):
                raise ValueError(f"a {slot.type} at {max(slot.address)} runs past 65535; check the address")
        if not self.speaks_modbus and not self.topics:
            raise ValueError("give every point an `address` or a `sunspec` name, or add a [topics] table")
        return self

    @property
    def slots(self) -> tuple[Slot, ...]:
        companions = (companion for order in self.orders for companion in order.companions)
        return (*self.readings, *self.orders, *companions, *self.watchdogs)

    @property
    def speaks_modbus(self) -> bool:
        return all(slot.address or slot.sunspec for slot in self.slots)

    @property
    def role_names(self) -> list[str]:
        return list(dict.fromkeys(spec.role for spec in (*self.readings, *self.orders)))

    def kind_of(self, role: str) -> AssetKind:
        return self.roles.get(role) or next(kind for kind in READINGS if kind == role)
