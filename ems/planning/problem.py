"""What stays the same from one plan to the next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ems.planning.timeline import Timeline
from models.arrays import Floats
from models.site import Site


@dataclass(frozen=True)
class Problem:
    site: Site
    timeline: Timeline
    ageing: str | None
    """The model to plan with, in place of each battery's own."""
    levels: int
    """Of stored energy, at which the value function is kept."""
    values_what_is_left: bool
    blind: bool = False
    """Setpoints are fixed before the step's load and generation are known."""
    discount_per_h: float = 0.0

    @property
    def closing_levels(self) -> slice:
        """The levels at which the MILP sees the value function. The two ends will do for a flat one."""
        return slice(None, None, 1 if self.values_what_is_left else self.levels - 1)

    @cached_property
    def weights(self) -> Floats:
        """Of each step's cost."""
        hours = self.timeline.hours
        return (1 - self.discount_per_h) ** (np.cumsum(hours) - hours)
