"""The one interface between a controller and whatever it controls."""

from typing import Protocol

from models.snapshot import Commands, Snapshot


class Plant(Protocol):
    """Neither call may block or raise because a device is slow or gone: such readings age and go stale."""

    def read(self) -> Snapshot: ...

    def write(self, commands: Commands) -> None: ...

    def close(self) -> None: ...
