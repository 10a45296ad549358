"""Finds a good solution of the MILP quickly, by starting from the dynamic programme's."""

import time
from dataclasses import replace

from ems.planning.milp.compiled import Effort, Solution
from ems.planning.milp.model import Milp
from ems.planning.outlook import Outlook
from models.trace import Trace


class Search:
    """One plan's solves, on a model that has been given its numbers. They share one deadline."""

    def __init__(self, milp: Milp, outlook: Outlook, effort: Effort) -> None:
        self._milp, self._outlook, self._effort = milp, outlook, effort
        self._deadline_s = time.monotonic() + effort.seconds

    @property
    def left_s(self) -> float:
        return self._deadline_s - time.monotonic()

    def improve(self, start: Trace, free_steps: int) -> Solution | None:
        """The best found with every binary free in the first steps, and the start's commitment after them."""
        milp, program = self._milp, self._milp.program
        relaxed = program.relax([], self.left_s)
        if relaxed is None or not program.has_binaries:
            return relaxed
        best = self._settled(start)
        if best is None or not self._is_close(best, relaxed.objective):
            committed = (
                program.relax(milp.commitment(start), self.left_s) if milp.commitment(start) else relaxed
            )
            best = _cheaper(best, self._settled(milp.trace(committed, self._outlook)) if committed else None)
        if best is not None and self._is_close(best, relaxed.objective):
            return replace(best, bound=relaxed.objective)
        fixed = milp.binaries(milp.trace(best, self._outlook), self._outlook) if best else []
        found = program.search(best, fixed, free_steps, self._effort._replace(seconds=self.left_s))
        if found is None:
            return replace(best, bound=relaxed.objective) if best else None
        everything_free = not fixed or free_steps >= len(start)
        bound = max(found.bound, relaxed.objective) if everything_free else relaxed.objective
        return replace(_cheaper(best, found) or found, bound=bound, timed_out=found.timed_out)

    def _settled(self, trace: Trace) -> Solution | None:
        """The best powers for a trace's own on-and-off decisions."""
        return self._milp.program.relax(self._milp.binaries(trace, self._outlook), self.left_s)

    def _is_close(self, solution: Solution, bound: float) -> bool:
        return solution.objective - bound <= self._effort.gap * abs(solution.objective) + 1e-9


def _cheaper(one: Solution | None, other: Solution | None) -> Solution | None:
    if one is None or other is None:
        return one or other
    return other if other.objective < one.objective - 1e-9 * abs(one.objective) else one
