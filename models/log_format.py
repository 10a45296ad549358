"""What a log cannot say about itself."""

import codecs
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator

from models.schema import NonNegative, Positive, Section

Role = Literal[
    "load",
    "pv",
    "wind",
    "genset",
    "grid",
    "battery",
    "soc",
    "voltage",
    "current",
    "temperature",
    "price",
    "water",
    "irradiance",
    "wind_speed",
]
Kind = Literal["power", "energy", "counter", "other"]
DateOrder = Literal["dmy", "mdy", "ymd"]


class ColumnFormat(Section):
    """One column of a log, under the name that `ems logs` shows."""

    unit: str | None = None
    """Such as W, kW, MW, Wh, kWh or MWh. It outranks a unit in the file."""
    kind: Kind | None = None
    """`power`, `energy` in each interval, a running `counter` of energy, or any `other` quantity."""
    role: Role | None = None
    """What the column measures, where its name is not a usual one."""
    scale: float = 1
    """Multiplies every reading: -1 turns the sign, and 40 applies a 200:5 current transformer."""


class LogFormat(Section):
    """How to read this site's logs. The reader works out whatever is left unset, or asks for it."""

    timezone: str | None = None
    """The clock of stamps that carry no offset, where it is not the site's: UTC, or Etc/GMT+4 for UTC-4."""
    date_order: DateOrder | None = None
    """`dmy` if 03/04/2024 is in April, `mdy` if it is in March, `ymd` for dates such as 24/04/03."""
    stamp: Literal["start", "end"] | None = None
    """Which end of its interval a row's time marks."""
    time_column: str | None = None
    """The column that holds the time."""
    unit: str | None = None
    """The unit of every power or energy column that states none."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other of the two is then a thousands mark."""
    encoding: str | None = None
    """The code page of a text file, such as cp1251."""
    sheet: str | None = None
    """The sheet of a workbook; otherwise the first that holds a series."""
    step_min: Annotated[Positive, Field(ge=1 / 60, le=44_640)] | None = None
    """The step of the even clock; otherwise the usual spacing of the rows."""
    max_gap_min: NonNegative = 60
    """Gaps up to this long are filled and counted. Longer ones are reported and left out."""
    columns: dict[str, ColumnFormat] = Field(default_factory=dict)
    """Settings for single columns, as in `[log.columns.Ppv1k]`."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        try:
            ZoneInfo("UTC" if zone is None else zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{zone!r} is not a time zone; use a name such as America/Santiago") from None
        return zone

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            b"a".decode(codecs.lookup(encoding or "utf-8").name, "ignore")
        except (LookupError, ValueError):
            raise ValueError(f"{encoding!r} is not an encoding; use a name such as cp1252") from None
        return encoding
