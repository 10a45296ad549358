"""How the daemon runs and where it reports."""

from typing import Literal

from pydantic import Field

from models.schema import Name, Section

Mode = Literal["shadow", "control"]


class Daemon(Section):
    """Settings of `ems run`."""

    mode: Mode | None = None
    """`shadow` plans and records but never writes. Default: shadow on real equipment, control on the
    simulator. An operator's switch holds until this key is changed."""
    cycle_s: float = Field(default=5, ge=0.1, le=20)
    """The time between control cycles."""
    state_folder: str | None = None
    """Where state and record are kept. Default: systemd's state directory, or one under ~/.local/state."""


class Influx(Section):
    """An InfluxDB that gets a copy of the record."""

    url: str = Field(pattern=r"^https?://[^\s/@?#]+(/[^\s?#]*)?$")
    """Such as http://127.0.0.1:8086. InfluxDB 1, 2 and 3 and VictoriaMetrics are told apart unaided."""
    bucket: Name = "ems"
    """The bucket; in InfluxDB 1, the database."""
    org: Name = "-"
    """The organisation, in InfluxDB 2."""
    token_secret: str | None = Field(default=None, pattern=r"^\w[\w.-]*$")
    """The name of the systemd credential or environment variable that holds the token; for InfluxDB 1 it
    holds USER:PASSWORD."""


class Telemetry(Section):
    """The local record and where it is forwarded."""

    record_mb: float = Field(default=500, ge=5)
    """The record's largest size. The oldest detail goes first; daily totals stay."""
    commit_s: float = Field(default=60, ge=1, le=3600)
    """Readings are written this often, and a power cut loses at most this much. Alarms, operator actions
    and changes of a genset's state are written at once."""
    metrics_port: int = Field(default=9788, ge=0, le=65535)
    """The loopback port of /metrics and /healthz; 0 for none."""
    influx: Influx | None = None
    home_assistant: bool = True
    """With an `[mqtt]` table, announce our sensors to Home Assistant."""
    discovery_prefix: str = Field(default="homeassistant", pattern=r"^[\w/-]+$")
    """The topic under which Home Assistant looks for them."""
