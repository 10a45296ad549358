"""What a maker says of a battery's life."""

from itertools import pairwise

from pydantic import field_validator

from models.curves import Points
from models.schema import Curve, Positive, Section


class Datasheet(Section):
    """The figures from which `ems battery age` derives the ageing models."""

    cycle_life: Curve
    """Points [depth of discharge from 0 to 1, cycles until 80 % of the capacity is left]."""
    capacity: Curve | None = None
    """Points [discharge current in A, Ah]. Without them the rate of discharge does not matter."""
    calendar_years: Positive | None = None
    """Life at 25 degC with no cycling."""
    halving_degc: Positive = 10
    """The rise in temperature that halves its life."""

    @field_validator("cycle_life")
    @classmethod
    def _deeper_is_shorter(cls, points: Points) -> Points:
        if points[0][0] <= 0 or points[-1][0] > 1:
            raise ValueError("depths are fractions above 0 and up to 1; write 50 % as 0.5")
        if points[-1][1] <= 0 or any(deep[1] >= shallow[1] for shallow, deep in pairwise(points)):
            raise ValueError(
                "cycles must fall as depth rises, and stay above 0; check the order of each pair"
            )
        return points

    @field_validator("capacity")
    @classmethod
    def _faster_is_less(cls, points: Points | None) -> Points | None:
        if points and (points[-1][1] <= 0 or any(fast[1] > slow[1] for slow, fast in pairwise(points))):
            raise ValueError(
                "Ah must fall as the current rises, and stay above 0; write each pair as [A, Ah]"
            )
        return points
