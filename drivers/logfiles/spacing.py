"""How long each row stands for, and where that leaves gaps."""

from typing import NamedTuple

import numpy as np

from drivers.logfiles.dates import DAY_S
from models.arrays import Floats

_ROUND_STEPS_S = np.array(
    [1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 360, 600, 900, 1200, 1800, 3600, 7200, 10_800, 21_600, DAY_S]
)
_LONE_ROW_S = 3600.0
_BLOCK = 2**16
_RUN = 6
"""So many like spacings in a row are a change of step, not gaps."""


class Spacing(NamedTuple):
    start_s: Floats
    length_s: Floats
    step_s: float
    """The step of an even clock that suits these rows."""
    is_even: bool


def thinned(values: Floats) -> Floats:
    """Enough values for a quantile. The odd stride keeps out of step with the hours of a day."""
    return values[:: len(values) // 20_000 * 2 + 1]


def usual_step_s(time_s: Floats) -> float:
    """The median spacing of sorted times, or the round step that it is near."""
    spacings_s = thinned(time_s[1:]) - thinned(time_s[:-1])
    if not (spacings_s > 0).all():
        spacings_s = np.diff(np.unique(time_s))
    if not len(spacings_s):
        return _LONE_ROW_S
    median_s = float(np.quantile(thinned(spacings_s), 0.5, method="lower"))
    nearest_s = float(_ROUND_STEPS_S[np.abs(_ROUND_STEPS_S - median_s).argmin()])
    return nearest_s if abs(median_s / nearest_s - 1) < 0.06 else median_s


def is_steady(time_s: Floats) -> bool:
    """Whether times rise by exactly their usual step, as in a clean log, which needs no mending."""
    step_s = usual_step_s(time_s[:2])
    blocks = (time_s[first : first + _BLOCK + 1] for first in range(0, len(time_s), _BLOCK))
    return all((np.diff(block) == step_s).all() for block in blocks)


def snapped(time_s: Floats) -> Floats:
    """Without the few seconds by which a logger misses its step."""
    if is_steady(time_s):
        return time_s
    step_s = usual_step_s(time_s)
    round_s = np.round(time_s / step_s) * step_s
    near = np.abs(round_s - time_s) <= min(0.2 * step_s, 60)
    if near.mean() < 0.95:
        return time_s
    moved_s = np.where(near, round_s, time_s)
    return moved_s if (np.diff(moved_s) > 0).all() else time_s


def spacing(time_s: Floats, stamped_at_end: bool, on_change: bool = False) -> Spacing:
    """For times that rise strictly."""
    step_s = usual_step_s(time_s)
    if is_steady(time_s):
        start_s = time_s - step_s if stamped_at_end else time_s
        return Spacing(start_s, np.broadcast_to(step_s, len(time_s)), _clock_step_s(step_s), True)
    if stamped_at_end:
        mirrored = spacing(-time_s[::-1], False, on_change)
        length_s = mirrored.length_s[::-1]
        return Spacing(time_s - length_s, length_s, mirrored.step_s, mirrored.is_even)
    spacings_s = np.diff(time_s)
    own_s = _own_steps_s(spacings_s, step_s)
    if not on_change and (np.abs(spacings_s / own_s - 1) < 0.11).mean() >= 0.75 - 1 / len(time_s):
        length_s = np.append(np.where(spacings_s < 1.5 * own_s, spacings_s, own_s), own_s[-1])
        # A short burst of fast rows does not set the step of a whole log.
        steps_s, which = np.unique(np.round(own_s), return_inverse=True)
        covered_s = np.cumsum(np.bincount(which, length_s[:-1]))
        return Spacing(
            time_s, length_s, _clock_step_s(steps_s[np.argmax(covered_s >= 0.05 * covered_s[-1])]), True
        )
    # An uneven logger's silence is a gap only when it is much longer than its other silences.
    longest_s = np.inf if on_change else 3 * np.quantile(spacings_s, 0.9, method="lower")
    length_s = np.append(np.where(spacings_s <= longest_s, spacings_s, step_s), step_s)
    round_s = _ROUND_STEPS_S[max(step_s, 60) >= _ROUND_STEPS_S][-1]
    return Spacing(time_s, length_s, float(round_s), False)


def _clock_step_s(step_s: float) -> float:
    return float(min(max(round(step_s), 1), DAY_S))


def _own_steps_s(spacings_s: Floats, step_s: float) -> Floats:
    """The step in force at each row, in a log whose step may have been changed."""
    starts = np.flatnonzero(np.append(True, np.abs(spacings_s[1:] / spacings_s[:-1] - 1) > 0.11))
    lengths = np.diff(starts, append=len(spacings_s))
    steps_s = np.add.reduceat(spacings_s, starts) / lengths
    is_usual = np.abs(steps_s / step_s - 1) < 0.11
    steps_s[is_usual] = step_s
    last_settled = np.maximum.accumulate(np.where(is_usual | (lengths >= _RUN), np.arange(len(starts)), -1))
    return np.repeat(np.where(last_settled < 0, step_s, steps_s[last_settled]), lengths)
