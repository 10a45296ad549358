"""Running counters of energy: telling them from energy per interval, and reading through resets and glitches."""

from typing import NamedTuple

import numpy as np

from models.arrays import Flags, Floats

_LONGEST_SPIKE = 5
_LONGEST_DIP = 500
_ROLLOVERS = np.array([2.0**16, 2.0**32, *10.0 ** np.arange(4, 10)])


class Rises(NamedTuple):
    time_s: Floats
    """Of the readings that were believed."""
    amounts: Floats
    """From each reading to the next; NaN where the counter does not tell."""
    resets: int
    glitches: int


def looks_like_counter(values: Floats, is_named_so: bool) -> bool:
    """A counter rises nearly always, and when it falls it falls far."""
    readings = values[np.isfinite(values)]
    moves = np.diff(readings)
    rises, falls = moves[moves > 0], moves < 0
    if not len(rises):
        return is_named_so and not falls.any()
    rising_share = len(rises) / (len(rises) + falls.sum())
    if is_named_so:
        return bool(rising_share >= 0.65)
    stands_high = np.median(readings) > 20 * np.median(rises)
    if len(rises) < 5 and not stands_high:
        return False
    if not falls.any():
        return True
    falls_far = (readings[1:][falls] < readings[:-1][falls] / 2).mean() >= 0.5
    return bool(rising_share >= 0.95 or (rising_share >= 0.8 and (falls_far or stands_high)))


def rises(time_s: Floats, readings: Floats, on_change: bool) -> Rises:
    """For readings with no blanks."""
    moves = np.diff(readings)
    usual = float(np.quantile(moves[moves > 0], 0.75, method="lower")) if (moves > 0).any() else 0.0
    believed = _believed(readings, usual)
    time_s, readings = time_s[believed], readings[believed]
    amounts, spacings_s = np.diff(readings), np.diff(time_s)
    if not len(amounts):
        return Rises(time_s, amounts, 0, int((~believed).sum()))
    plausible = usual * np.maximum(spacings_s / np.median(spacings_s), 1)
    falls = np.flatnonzero(amounts < 0)
    before, after = readings[falls], readings[falls + 1]
    # After a reset the new reading is what was counted since. A new meter may start anywhere.
    since = np.where((after >= 0) & (after <= 20 * plausible[falls]) & (after < 0.9 * before), after, np.nan)
    headroom = np.where(before[:, None] < _ROLLOVERS, _ROLLOVERS - before[:, None], np.inf).min(axis=1)
    rolled = (headroom <= 2 * plausible[falls]) & (len(falls) <= 2) & (before > 100 * usual)
    since[rolled] += headroom[rolled]
    if not on_change:
        since[since == 0] = np.nan
    leaps = (amounts > 1000 * plausible) & (amounts > 5 * (amounts[amounts > 0].sum() - amounts))
    amounts[falls], amounts[leaps] = since, np.nan
    return Rises(time_s, amounts, len(falls), int((~believed).sum() + leaps.sum()))


def _believed(readings: Floats, usual: float) -> Flags:
    """False for readings that leave the counter's course and come back to it."""
    believed = np.ones(len(readings), bool)
    for last in np.flatnonzero(np.diff(readings) < 0):
        if believed[last]:
            glitch = _spike(readings, believed, last, usual) or _dip(readings, last, usual)
            believed[glitch or slice(0)] = False
    return believed


def _spike(readings: Floats, believed: Flags, last: int, usual: float) -> slice | None:
    after, drop = readings[last + 1], readings[last] - readings[last + 1]
    for base in range(last - 1, max(last - 1 - _LONGEST_SPIKE, -1), -1):
        jump = readings[base + 1] - readings[base]
        if believed[base] and readings[base] <= after and jump >= 0.9 * drop:
            # From zero and back to zero is also what a daily counter does on a day of one run.
            return slice(base + 1, last + 1) if jump > (3 if readings[base] > 0 else 50) * usual else None
    return slice(0, 1) if last == 0 and after > 0 and drop > 1000 * usual and after > 100 * usual else None


def _dip(readings: Floats, last: int, usual: float) -> slice | None:
    level, ahead = readings[last], readings[last + 1 : last + 1 + _LONGEST_DIP]
    drop, length = level - ahead[0], int(np.argmax(ahead >= level))
    if not length:
        return None
    leaps_back = ahead[length] - ahead[length - 1] >= 0.9 * drop and drop > (1 if length <= 2 else 5) * usual
    wavers = drop < 0.1 * level and length <= _LONGEST_SPIKE
    return slice(last + 1, last + 1 + length) if leaps_back or wavers else None
