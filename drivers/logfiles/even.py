"""Every column on one even clock, with an account of what was merged, filled and left out."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.logfiles import limits
from drivers.logfiles.columns import Column
from drivers.logfiles.counters import rises
from drivers.logfiles.dates import DAY_S
from drivers.logfiles.notes import Notes, column_setting, count, duration, listing, quoted, setting, when
from drivers.logfiles.resample import Clock, Gaps, Pieces, are_nights, find_gaps, integrate, interpolate
from drivers.logfiles.series import Series
from drivers.logfiles.spacing import Spacing, snapped, spacing, usual_step_s
from models.arrays import Floats
from models.errors import InputError
from models.log_format import LogFormat

_ERROR_CODES = (-99_999, -9999, -999, -32_768, 32_767, 65_535, 2**31 - 1, -(2**31), 2**32 - 1)


class Resampled(NamedTuple):
    level: Floats
    """The mean in each step. For an energy it is the amount per hour."""
    read_h: float
    """The level integrated over the hours for which the file has readings."""
    unplaced_h: float = 0.0
    """The part of that which `level` lacks, such as what a counter gathered across a long gap."""


class _Source(NamedTuple):
    series: Series
    rows: Spacing


def on_even_clock(
    found: Sequence[Series], columns: dict[str, Column], log_format: LogFormat, notes: Notes
) -> tuple[Clock, dict[str, Resampled]]:
    sources = [_source(series, columns, notes) for series in found]
    clock = _clock(sources, columns, log_format.step_min)
    holders: dict[str, list[tuple[_Source, Floats]]] = defaultdict(list)
    for source in sources:
        for heading, values in zip(source.series.headings, source.series.values, strict=True):
            holders[heading.name].append((source, values))
    gap_notes: dict[tuple[str, str], list[str]] = defaultdict(list)
    resampled = {}
    for name, column in columns.items():
        resampled[name] = _resample(column, holders[name], clock, log_format.max_gap_min * 60, notes)
        for told in _mend_gaps(column, resampled[name].level, clock, log_format.max_gap_min * 60):
            gap_notes[told].append(name)
    for (topic, text), names in gap_notes.items():
        notes.add(topic, f"{listing(names)}: {text}")
    return clock, resampled


def _source(series: Series, columns: dict[str, Column], notes: Notes) -> _Source:
    series = _without_repeats(series, notes)
    if not series.on_change:
        series = replace(series, time_s=snapped(series.time_s))
    if _only_counters(series, columns):
        series = replace(series, ends=None)
    if series.ends:
        advice = f"if they mark the start, give {setting('stamp', 'start')}"
        notes.add(
            "stamps",
            f"{series.label}: times are taken as the end of each interval, as {series.ends}; {advice}",
        )
    if len(series.time_s) == 1:
        notes.add("lone rows", f"{series.label}: a lone row shows no step, so it is taken to last an hour")
    return _Source(series, spacing(series.time_s, series.ends is not None, series.on_change))


def _only_counters(series: Series, columns: dict[str, Column]) -> bool:
    return all(columns[heading.name].kind == "counter" for heading in series.headings)


def _without_repeats(series: Series, notes: Notes) -> Series:
    is_first = np.diff(series.time_s, prepend=-np.inf) > 0
    if is_first.all():
        return series
    starts = np.flatnonzero(is_first)
    differ = np.zeros(len(starts), bool)
    means = []
    for values in series.values:
        differ |= np.fmax.reduceat(values, starts) > np.fmin.reduceat(values, starts)
        readings = np.add.reduceat(np.isfinite(values).astype(float), starts)
        means.append(np.add.reduceat(np.nan_to_num(values), starts) / np.where(readings, readings, np.nan))
    time_s = series.time_s[starts]
    if differ.mean() > 0.5 and len(starts) < 0.6 * len(is_first) and not series.is_elapsed:
        cause = "the time of day is missing" if usual_step_s(time_s) >= DAY_S else "several series are mixed"
        if usual_step_s(time_s) > 60:
            raise InputError(
                f"{series.label}: most times occur more than once with different readings, as if {cause}; "
                f"add a column that tells the rows apart, or give {setting('time_column', 'NAME')}"
            )
    outcome = (
        f"at {count(differ.sum(), 'time')} the readings differ and were averaged"
        if differ.any()
        else "each counts once"
    )
    first = when(series.time_s[np.argmin(is_first)])
    notes.add(
        "repeated rows",
        f"{series.label}: {count((~is_first).sum(), 'row')} with a repeated time (first: {first} UTC); {outcome}",
    )
    return replace(series, time_s=time_s, values=means)


def _clock(sources: Sequence[_Source], columns: dict[str, Column], step_min: float | None) -> Clock:
    finest = min((source.rows for source in sources), key=lambda rows: rows.step_s)
    step_s = float(round(step_min * 60)) if step_min else finest.step_s
    origin_s = finest.start_s[0] if finest.is_even and step_s == finest.step_s else 0
    first_s = min(rows.start_s[0] for _, rows in sources)
    last_s = max(
        rows.start_s[-1] + (0 if _only_counters(series, columns) else rows.length_s[-1])
        for series, rows in sources
    )
    start_s = origin_s + math.floor((first_s - origin_s) / step_s + 1e-9) * step_s
    steps = max(math.ceil((last_s - start_s) / step_s - 1e-9), 1)
    limits.STEPS.check(steps, sources[0].series.label)
    limits.CELLS.check(steps * len(columns), sources[0].series.label)
    return Clock(float(start_s), step_s, steps)


def _resample(
    column: Column, holders: list[tuple[_Source, Floats]], clock: Clock, max_gap_s: float, notes: Notes
) -> Resampled:
    total, covered = np.zeros(clock.steps), np.zeros(clock.steps)
    unplaced_h = 0.0
    if column.kind == "counter":
        pieces, unplaced_h = _counter_pieces(column, holders, clock, max_gap_s, notes)
        parts = [pieces]
    else:
        parts = [
            _pieces(column, source, _screened(column, source, values, notes)) for source, values in holders
        ]
    for pieces in parts:
        mean, share = integrate(pieces, clock)
        total += mean
        covered += share
    # Where files overlap they are averaged.
    layers = np.maximum(covered, 1)
    if (overlap := int((covered > 1 + 1e-6).sum())) > 0:
        notes.add(
            "overlaps",
            f"{quoted(column.name)}: averaged over {count(overlap, 'step')} that several files hold",
        )
    read_h = float((total / layers).sum()) * clock.step_s / 3600
    # A level is taken to hold for the whole of a step that it partly covers, but an amount stays what it is.
    divisor = layers if column.kind in ("energy", "counter") else covered
    level = np.divide(total, divisor, out=np.full(clock.steps, np.nan), where=covered > 1e-6)
    return Resampled(level, read_h + unplaced_h, unplaced_h)


def _pieces(column: Column, source: _Source, values: Floats) -> Pieces:
    series, rows = source
    known = np.isfinite(values)
    if not known.all() and known.sum() > 1 and not series.on_change:
        # A column that is read less often than the others has a spacing of its own.
        own = spacing(series.time_s[known], series.ends is not None)
        if not rows.is_even or (own.is_even and own.step_s > rows.step_s and known.sum() > 5):
            rows, values = own, values[known]
    level = values * 3600 / rows.length_s if column.kind == "energy" else values
    return Pieces(rows.start_s, rows.length_s, level)


def _screened(column: Column, source: _Source, values: Floats, notes: Notes) -> Floats:
    """Scaled, and without the numbers that loggers write for an error. Other spikes stay, with a warning."""
    readings = values[np.isfinite(values)]
    if len(readings) < 12 or (column.kind == "other" and column.role is None):
        return values * column.scale
    some = np.sort(readings[:: len(readings) // 20_000 * 2 + 1])
    some = some[~np.isin(some, _ERROR_CODES)] if not np.isin(some[len(some) // 2], _ERROR_CODES) else some
    outer = max(2, len(some) // 200) if len(some) > 5 else 0
    low, high = some[outer], some[-1 - outer]
    reach = 2 * max(high - low, abs(high), abs(low))
    wild = np.flatnonzero((values < low - reach) | (values > high + reach)) if reach else np.zeros(0, int)
    codes, spikes = wild[np.isin(values[wild], _ERROR_CODES)], wild[~np.isin(values[wild], _ERROR_CODES)]
    scaled = values * column.scale
    if len(codes):
        scaled[codes] = np.nan
        notes.add(
            "error codes",
            f"{quoted(column.name)}: {count(len(codes), 'error code')} such as {values[codes[0]]:.0f} taken as blank",
        )
    if len(spikes) and column.kind != "other" and high - low > 1e-6:
        worst = spikes[np.abs(values[spikes]).argmax()]
        notes.add(
            "spikes",
            f"{quoted(column.name)}: {count(len(spikes), 'reading')} far outside the usual {low:.4g} to {high:.4g}, such as "
            f"{values[worst]:g} at {when(source.series.time_s[worst])} UTC; kept as read, so blank any that are false",
        )
    return scaled


def _counter_pieces(
    column: Column, holders: list[tuple[_Source, Floats]], clock: Clock, max_gap_s: float, notes: Notes
) -> tuple[Pieces, float]:
    """The rate between readings, and the amount that fell in long gaps, which has no known shape."""
    on_change = holders[0][0].series.on_change
    all_s = np.concatenate([source.series.time_s for source, _ in holders])
    values = np.concatenate([values for _, values in holders]) * np.sign(column.scale)
    time_s, first = np.unique(all_s[np.isfinite(values)], return_index=True)
    readings = values[np.isfinite(values)][first]
    if np.median(np.diff(readings, append=readings[-1])) < 0:
        readings = -readings
    counted = rises(time_s, readings, on_change)
    time_s, amounts = counted.time_s, counted.amounts * abs(column.scale)
    length_s = np.diff(time_s)
    rows = spacing(time_s, False, on_change)
    # A counter that all but stood still has told how its gap went.
    moved = amounts > (np.median(amounts[amounts > 0]) if (amounts > 0).any() else 0)
    long = (length_s - rows.length_s[:-1] > max_gap_s) & moved
    bridged = int((length_s > rows.length_s[:-1]).sum() - long.sum())
    events = {"reset": counted.resets, "false reading": counted.glitches, "gap": bridged}
    through = ", ".join(count(number, event) for event, number in events.items() if number)
    notes.add(
        "counters",
        f"{quoted(column.name)} is read as a running counter{through and f', through {through}'}"
        + (
            ""
            if column.unit is None
            else f"; if it is energy per row, give {column_setting('kind', column.name, 'energy')}"
        ),
    )
    unplaced = float(amounts[long].sum())
    if long.any():
        notes.add(
            "counter gaps",
            f"{quoted(column.name)}: rose by {unplaced:.6g} in {count(long.sum(), 'long gap')}; that is in its total, but in no step",
        )
    pieces = Pieces(time_s[:-1], length_s, np.where(long, np.nan, amounts * 3600 / length_s))
    if on_change and np.isfinite(values[-1]):
        rest_s = clock.start_s + clock.steps * clock.step_s - time_s[-1]
        pieces = Pieces(time_s, np.append(length_s, rest_s), np.append(pieces.level, 0))
    return pieces, unplaced


def _mend_gaps(column: Column, level: Floats, clock: Clock, max_gap_s: float) -> list[tuple[str, str]]:
    """Fill the short gaps in place, and say what there was."""
    gaps = find_gaps(level)
    if not len(gaps.first):
        return []
    night = are_nights(level, gaps, clock) & (column.role == "pv")
    short = ~night & (gaps.steps * clock.step_s <= max_gap_s) & (gaps.steps < clock.steps)
    if column.kind == "counter":
        # Before a counter's first reading and after its last there is nothing to add to its total.
        short &= (gaps.first > 0) & (gaps.first + gaps.steps < clock.steps)
    level[gaps.where(night).rows()] = 0
    interpolate(level, gaps.where(short))
    outcomes = {
        "nights": (night, "gap", "between dusk and dawn taken as 0"),
        "short gaps": (short, "short gap", "filled by interpolation"),
        "long gaps": (~night & ~short, "gap", "left out"),
    }
    return [
        (topic, f"{count(chosen.sum(), noun)} {outcome}, {_extent(gaps.where(chosen), clock)}")
        for topic, (chosen, noun, outcome) in outcomes.items()
        if chosen.any()
    ]


def _extent(gaps: Gaps, clock: Clock) -> str:
    longest = gaps.steps.argmax()
    since = f"from {when(clock.start_s + gaps.first[longest] * clock.step_s)} UTC"
    total = f"{count(gaps.steps.sum(), 'step')} ({duration(gaps.steps.sum() * clock.step_s)})"
    if len(gaps.first) == 1:
        return f"{total} {since}"
    return f"{total} in all; the longest is {duration(gaps.steps[longest] * clock.step_s)} {since}"
