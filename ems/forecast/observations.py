"""All that a forecast may know."""

from collections.abc import Mapping
from dataclasses import dataclass

from models.conditions import Conditions
from models.snapshot import Point


@dataclass(frozen=True, kw_only=True)
class Observations:
    start_s: float
    """The start of the present planning step."""
    history: Conditions
    """Whole planning steps up to `start_s`, as `History` keeps them."""
    present: Mapping[Point, float]
    """Demand, availability and water use as measured now, where they are known."""
    elapsed_s: float = 0.0
    """How much of the present step has passed."""
    weather: Conditions | None = None
    spot: Conditions | None = None
    """Spot prices, as far as they have been published."""
