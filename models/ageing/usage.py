"""How a battery was used, as the audits need it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import rainflow

from models.arrays import Floats, Integers


@dataclass(frozen=True)
class Usage:
    """A run of steps with no gaps between them."""

    time_s: Floats
    """The end of each step."""
    hours: Floats
    terminal_kw: Floats
    """Positive discharging."""
    soc: Floats
    """At the start, then at the end of each step: one more value than there are steps."""
    degc: Floats

    @property
    def days(self) -> float:
        return float(self.hours.sum() / 24)

    @cached_property
    def turns(self) -> Integers:
        """Where in `soc` it changes direction, and both ends."""
        moving = np.flatnonzero(np.diff(self.soc))
        turning = moving[1:][np.diff(np.sign(np.diff(self.soc)[moving])) != 0]
        return np.concatenate(([0], turning, [len(self.hours)]))

    @cached_property
    def cycles(self) -> tuple[Floats, Floats, Integers]:
        """By rainflow counting: each cycle's depth, its count of 1 or a half, and its last step."""
        levels = self.soc[self.turns].tolist()
        # The library needs three points to see a half cycle; repeating the last adds nothing.
        counted = np.array(list(rainflow.extract_cycles([*levels, levels[-1]]))).reshape(-1, 5)
        last = self.turns[np.minimum(counted[:, 4].astype(int), len(levels) - 1)]
        return counted[:, 0], counted[:, 2], last - 1

    @property
    def full_cycles(self) -> float:
        depth, count, _ = self.cycles
        return float(depth @ count)

    @property
    def usual_depth(self) -> float:
        """The mean depth, each cycle weighed by its charge so that ripple does not count; 0 if none."""
        depth, count, _ = self.cycles
        return float(depth**2 @ count / self.full_cycles) if self.full_cycles else 0.0
