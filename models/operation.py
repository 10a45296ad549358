"""How the daemon runs and where it reports."""

from models.schema import Section


class Daemon(Section):
    """Settings of `ems run`."""


class Telemetry(Section):
    """The local record and where it is forwarded."""
