"""Optimal stopping by least-squares Monte Carlo (Longstaff and Schwartz, 2001)."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from models.arrays import Flags, Floats, Integers

NEVER = -1


class Expectation:
    """What to expect on each date: polynomials of the state, fitted on the first `fitted` paths alone."""

    def __init__(self, states: Floats, degree: int, fitted: int) -> None:
        """`states` is by path, date and variable."""
        spread, mean = states[:fitted].std(axis=0), states[:fitted].mean(axis=0)
        standard = (states - mean) / np.where(spread > 1e-9 * abs(mean), spread, np.inf)
        powers = [one for one in product(range(degree + 1), repeat=states.shape[-1]) if sum(one) <= degree]
        self._bases = (
            np.array([(standard**power).prod(axis=-1) for power in powers]).transpose(2, 0, 1).copy()
        )
        self._fitted = fitted

    def of(self, outcome: Floats, date: int, among: Flags | None = None) -> Floats:
        basis = self._bases[date]
        known = basis[:, : self._fitted]
        weighted = known if among is None else known * among[: self._fitted]
        return np.linalg.lstsq(weighted @ known.T, weighted @ outcome[: self._fitted], rcond=1e-12)[0] @ basis


@dataclass(frozen=True)
class Right:
    """A right as it stands on one date, on each path."""

    value: Floats
    """What it really brings, in that date's money."""
    date: Integers
    """When it is used, or NEVER."""
    action: Integers
    """Which of its actions is then taken, or NEVER."""


def hold(
    payoffs: Mapping[int, list[Floats]], expect: Expectation, discount: float, paths: int
) -> dict[int, Right]:
    """A right to take one action once, given what each action brings on each of a run of dates.

    Returns the right on each date, and on the day after the last, when it has lapsed. A payoff may depend on
    what happens later, so decisions go by its expectation.
    """
    right = Right(np.zeros(paths), np.full(paths, NEVER), np.full(paths, NEVER))
    by_date = {max(payoffs, default=0) + 1: right}
    for date in sorted(payoffs, reverse=True):
        best, action, payoff = np.zeros(paths), np.full(paths, NEVER), np.zeros(paths)
        for number, outcome in enumerate(payoffs[date]):
            expected = expect.of(outcome, date)
            # An action that changes nothing has a payoff of rounding noise.
            better = expected > best + 1e-9 * abs(expected).max()
            best, payoff = np.where(better, expected, best), np.where(better, outcome, payoff)
            action[better] = number
        waiting, pays = discount * right.value, action != NEVER
        now = pays & (best >= expect.of(waiting, date, among=pays))
        right = by_date[date] = Right(
            np.where(now, payoff, waiting),
            np.where(now, date, right.date),
            np.where(now, action, right.action),
        )
    return by_date
