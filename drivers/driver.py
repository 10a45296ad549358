"""What a way of reaching a device must do. Timing, scaling, verification and budgets are done for it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from models.devices import Device


class NoAnswerError(OSError):
    """The device cannot be reached."""


class RefusedError(OSError):
    """The device answered, and said no."""


class Driver(Protocol):
    """Calls come from one background thread, and may block or raise.

    For a driver of your own, a place is a point: (asset, quantity).
    """

    def read(self, places: Sequence[Any]) -> Mapping[Any, float]:
        """NaN where the device has no data. A place that is left out keeps its last value, which ages."""
        ...

    def write(self, place: Any, raw: float) -> None: ...

    def close(self) -> None: ...


DriverFactory = Callable[[Device], Driver]
DRIVERS: dict[str, DriverFactory] = {}


def register_driver(name: str, factory: DriverFactory) -> None:
    """Offer a driver of your own to devices with `driver = NAME`. The factory is given the device's table."""
    DRIVERS[name] = factory
