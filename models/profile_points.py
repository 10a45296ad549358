"""The entries of a device profile: its readings, orders, preconditions and watchdogs."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from models.registers import MAX_READ, NumberType, RegisterTable, word_count
from models.schema import Fraction, NonNegative, Positive, Section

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


class ReadSlot(Slot):
    """A number that is read, and may be a flag."""

    no_data: tuple[int, ...] | None = None
    """Raw values that mean "not available". Default: the profile's for this type."""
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

    @cached_property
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

    @property
    def label(self) -> str:
        return f"{self.role}.{self.quantity}"


class ReadingSpec(PointSpec, ReadSlot):
    """Something that the device measures."""

    offset: float = 0
    """Added after scaling."""
    weights: tuple[Positive, ...] = ()
    """What each of several addresses counts for, the largest first, such as [10000, 1]. Default: 1 each."""
    magnitude: bool = False
    """Its sign is dropped, where devices differ and the power can flow only one way."""
    scale_factor: Address | None = None
    """Address of a power of ten that multiplies it. Both are read in one request."""
    absent: float | None = None
    """What no data stands for, where a device says nothing instead of zero. Default: unknown."""
    needs: str | None = None
    """Another quantity of the role, listed earlier, without which this one means nothing."""
    at_terminals: bool = False
    """A battery's power is measured on its DC side, so the inverter's loss is applied."""
    minus: ReadSlot | None = None
    """A raw value that is taken off it, where import and export are kept apart."""
    factor: ReadSlot | None = None
    """A raw value that multiplies it, such as the voltage that goes with a current."""
    when: ReadSlot | None = None
    """A flag without which it is `absent`, such as which source an input is connected to."""

    @model_validator(mode="after")
    def _weights_fit(self) -> Self:
        if self.weights and len(self.weights) != len(self.address):
            raise ValueError("give one of `weights` for each `address`")
        return self

    @property
    def operands(self) -> tuple[ReadSlot | None, ...]:
        return self.minus, self.factor, self.when

    @model_validator(mode="after")
    def _operands_are_placed(self) -> Self:
        if any(one and (one.sunspec or len(one.address) > 1 or len(one.topic) > 1) for one in self.operands):
            raise ValueError("`minus`, `factor` and `when` each take one address or topic")
        if self.when and not self.when.is_flag:
            raise ValueError(
                "say which values `when` means, with `true_when`, `false_when`, `mask` or `above`"
            )
        return self

    @model_validator(mode="after")
    def _scale_factor_is_near(self) -> Self:
        reach = MAX_READ - word_count(self.type)
        if self.scale_factor is not None and any(abs(self.scale_factor - a) > reach for a in self.address):
            raise ValueError("scale_factor is too far from address for one request; give a fixed `scale`")
        return self


class Clash(Section):
    """A way of using a device: giving the orders of a role, with these unit ids and parameters."""

    role: str
    units: dict[str, UnitId] = Field(default_factory=dict)
    parameters: dict[str, str] = Field(default_factory=dict)


class Precondition(ReadSlot):
    """A setting of the device that something depends on. With no address or topic it cannot be read."""

    name: str = Field(pattern=r"^\w+$")
    """For reports, and for a device's `confirmed`. Entries for different roles may share one."""
    says: str
    """What must be true, such as "DVCC is on"."""
    remedy: str
    """How to make it so, or where to look."""
    of: Texts = ()
    """Orders that are not written while it is false, and flags that are 1 only while it is proven."""
    role: str | None = None
    """It applies only to this role. Default: to any."""
    false_with: Clash | None = None
    """It is false on a device that is used in this way, whatever is read."""
    false_if_absent: bool = False
    """A device that answers, but has no value there, makes it false."""
    maker: str | None = None
    """It applies only to a SunSpec device whose maker's name starts so."""

    @model_validator(mode="after")
    def _is_a_flag(self) -> Self:
        if (self.address or self.topic or self.sunspec) and not self.is_flag:
            raise ValueError("say which values prove it, with `true_when`, `false_when`, `mask` or `above`")
        return self


class Key(Slot):
    """One write of a key press."""

    value: float
    verbatim: bool = False
    """Send the value itself to a coil with function 5, as a relay board's timed pulse needs. While the
    order's `lapses_if` is not proven, its own address is written instead."""
    otherwise: float | None = None
    """Written instead while the order's `lapses_if` is not proven."""

    @model_validator(mode="after")
    def _can_be_pressed(self) -> Self:
        if self.table in ("input", "discrete") or self.sunspec or len(self.address) + len(self.topic) == 0:
            raise ValueError("a key needs the `address` of a holding register or coil, or a `topic`")
        if self.verbatim and (self.table != "coil" or self.type != "u16" or not 0 <= self.value <= 0xFFFF):
            raise ValueError('`verbatim` needs table = "coil" and a value from 0 to 65535')
        return self


Keys = Annotated[tuple[Key, ...], BeforeValidator(_as_list)]


class Presses(Section):
    """The keys that are pressed, in order, in place of writing a switch's own address."""

    on: Keys = ()
    off: Keys = ()
    release: Keys = ()
    """Default: those of the state that `release` equals."""


class Companion(Slot):
    """A fixed write that goes with an order, such as an enable flag or the device's own timeout."""

    value: float
    """Written each time that the order is."""
    release: float | None = None
    """Written when the order is released."""
    optional: bool = False
    """A timer that is left out where a SunSpec device does not implement it. The order then stays."""


class OrderSpec(PointSpec):
    """Something that the device can be told."""

    on: float = 1
    """Raw value that switches it on."""
    off: float = 0
    """Raw value that switches it off."""
    off_also: tuple[float, ...] = ()
    """What other generations use for that. One that is found there is written back in its place."""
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
    least: NonNegative = 0
    """The least raw setpoint at which a flexible load runs, such as a charger's 6 A."""
    lifetime_s: Positive | None = None
    """The device forgets it after this long, so it is written again every third of that."""
    dead_man: Literal["lapses", "timer", "stays"] | None = None
    """If we fall silent: it lapses by itself, a timer that we arm ends it, or it stays. Default: it lapses
    if it has a `lifetime_s`, and otherwise stays."""
    lapses_if: Texts = ()
    """Preconditions that must be proven for it to end. Until then it counts as one that stays."""
    timed_anyway: bool = False
    """Its timer works whatever `lapses_if` shows, which only says when it is better left off. So it is
    given with the timer where it would be withheld."""
    harmless: bool = False
    """Whatever its value, it could stay for ever and cost no load and no charging."""
    note: str = ""
    """What else an installer should know if it stays. `ems check` prints it."""
    press: Presses = Presses()
    """For a switch that is worked by keys."""
    read_at: Slot | None = None
    """Where it is read back, if not where it is written."""
    tolerance: Fraction = 0
    """For a limit that is read back as the device applies it: the share of the rating that it may be over."""
    maker: str | None = None
    """It is used only on a SunSpec device whose maker's name starts so."""
    found_at: Slot | None = None
    """Where the device shows its own setting apart from our order. `found` returns to that."""
    leaves_automatic: bool = False
    """Its start puts a genset's panel in manual, which `read_at` shows. That counts as automatic while the
    start is ours. No key is pressed while the panel is in any other mode."""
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
        if self.release == "found" and not (self.readable or self.found_at):
            raise ValueError('release = "found" needs a setting that is `readable`; give a raw value')
        if self.found_at and (self.found_at.sunspec or len(self.found_at.address) > 1):
            raise ValueError("`found_at` takes one address or topic")
        releases = self.press.release or any(c.release is not None for c in self.companions)
        if self.release is None and not releases and self.fate == "stays":
            raise ValueError("nothing would ever end this order; give `release` or `lifetime_s`")
        if (self.fate != "stays" or self.lapses_if) and not self.lifetime_s:
            raise ValueError("say how long it lasts without us, with `lifetime_s`")
        if self.timed_anyway and not (self.fate == "timer" and self.lapses_if):
            raise ValueError('`timed_anyway` needs dead_man = "timer" and `lapses_if`; add them, or drop it')
        return self

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.keys and not self.is_switch:
            raise ValueError(f"`press` is for {' and '.join(SWITCHES)}; give this order an `address`")
        if self.is_keys_alone:
            if not (
                self.press.on
                and self.press.off
                and (self.press.release or self.release in (self.on, self.off))
            ):
                raise ValueError("with no `address` of its own it needs keys for `on`, `off` and `release`")
            if self.readable and not self.read_at:
                raise ValueError("keys cannot be read back; give `read_at`, or readable = false")
        if self.read_at and (self.read_at.sunspec or len(self.read_at.address) > 1 or not self.readable):
            raise ValueError("`read_at` takes one address or topic, for an order that is `readable`")
        if self.leaves_automatic and not (self.read_at and self.off_hands_back):
            raise ValueError("`leaves_automatic` needs `read_at`, and a `release` that is its `off`")
        return self

    @property
    def fate(self) -> Literal["lapses", "timer", "stays"]:
        return self.dead_man or ("lapses" if self.lifetime_s else "stays")

    @property
    def keys(self) -> tuple[Key, ...]:
        return (*self.press.on, *self.press.off, *self.press.release)

    @property
    def is_keys_alone(self) -> bool:
        return bool(self.keys) and not (self.address or self.topic)

    @property
    def off_hands_back(self) -> bool:
        """Switched off, it is under the device's own control."""
        if last_keys := self.press.release:
            return self.press.off[-len(last_keys) :] == last_keys
        return self.is_switch and self.release == self.off

    def keys_for(self, raw: float | None, releasing: bool) -> tuple[Key, ...]:
        if releasing and self.press.release:
            return self.press.release
        return self.press.on if raw == self.on else self.press.off if raw == self.off else ()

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
