"""A log of a battery's voltage and current, at its own uneven times and in our units and signs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from drivers.logfiles import Log, Samples, read_samples
from ems.estimation.soc import HOLD_S
from models.arrays import Floats
from models.electrical.unit import REFERENCE_DEGC
from models.errors import InputError
from models.log_format import LogFormat, Role

Positive = Literal["discharging", "charging"]
"""What a positive current means in a log."""

FIRST_DATE_S = 1e8
"""Earlier times are a tester's elapsed seconds, not instants of 1970."""
_TO_OUR_UNIT = {"mV": 1e-3, "kV": 1e3, "mA": 1e-3, "kA": 1e3}


@dataclass(frozen=True)
class Recording:
    """Unknown readings are NaN."""

    label: str
    time_s: Floats
    voltage_v: Floats
    current_a: Floats
    """Positive discharging."""
    degc: Floats
    reported_soc: Floats
    counter_ah: Floats | None = None
    """A tester's own count, of either sign."""
    warnings: tuple[str, ...] = ()

    @cached_property
    def elapsed_s(self) -> Floats:
        return np.diff(self.time_s, prepend=self.time_s[0])

    @cached_property
    def hold_s(self) -> float:
        return longest_hold_s(self.time_s)

    def drawn_ah(self) -> Floats:
        """The charge taken out since the row before."""
        held_a = np.concatenate(([0.0], self.current_a[:-1]))
        return np.where(self.elapsed_s <= self.hold_s, held_a * self.elapsed_s / 3600, np.nan)


def is_dated(time_s: Floats) -> bool:
    return bool(time_s[0] >= FIRST_DATE_S)


def longest_hold_s(time_s: Floats) -> float:
    """A longer step is a gap, in which anything may have happened."""
    usual_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else 0.0
    return min(max(3 * usual_s, 900.0), HOLD_S)


def label_of(paths: Sequence[Path]) -> str:
    return str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")


def read_recordings(paths: Sequence[Path], log_format: LogFormat, positive: Positive) -> list[Recording]:
    """Dated files are one history. Files timed from zero are separate tests."""
    first = read_samples(paths[:1], log_format)
    if len(paths) > 1 and is_dated(first.time_s):
        return [recording_of(read_samples(paths, log_format), label_of(paths), positive)]
    tests = [first, *(read_samples([path], log_format) for path in paths[1:])]
    return [recording_of(test, str(path), positive) for test, path in zip(tests, paths, strict=True)]


def recording_of(samples: Samples, label: str, positive: Positive | None) -> Recording:
    """With no `positive`, the sign is taken from how the voltage answers the current."""
    time_s = samples.time_s
    voltage_v, current_a = (_electrical(samples, role, label) for role in ("voltage", "current"))
    # Loggers often give each quantity a row of its own.
    current_a = _held(current_a, time_s, longest_hold_s(time_s))
    if not np.isfinite(voltage_v + current_a).any():
        raise InputError(f"{label}: no row has both a voltage and a current; check the file with `ems logs`")
    found, notes = sign_of(voltage_v, current_a), []
    if positive and found and positive != found:
        raise InputError(
            f"{label}: the current's sign is reversed: the voltage shows that it is positive while {found}, "
            f"not {positive}. Give --positive {found}"
        )
    if not positive and found != "discharging":
        notes.append(
            f"{label}: the voltage shows that the current is positive while charging, so its sign was turned."
            if found
            else f"{label}: the current was taken as positive discharging; if not, give --positive charging."
        )
    counter = next((name for name in samples.names if name.lower() == "ah"), None)
    return Recording(
        label,
        time_s,
        voltage_v,
        -current_a if (positive or found) == "charging" else current_a,
        temperature_degc(samples),
        reported_soc(samples, label, samples.find("soc")),
        samples.values(counter) if counter else None,
        (*samples.warnings, *notes),
    )


def sign_of(voltage_v: Floats, current_a: Floats) -> Positive | None:
    """Voltage falls when a discharge grows, and sinks while one lasts. None if the log shows neither."""
    known = np.isfinite(voltage_v + current_a)
    amps = current_a[known]
    rise_v, rise_a = np.diff(voltage_v[known]), np.diff(amps)
    large_a = np.percentile(np.abs(amps), 99)
    leaps = np.abs(rise_a) > 0.2 * large_a
    steady = ~leaps & (np.abs(amps[1:]) > 0.2 * large_a)
    for evidence in ((rise_v * rise_a)[leaps], (rise_v * amps[1:])[steady]):
        votes = np.sign(evidence[evidence != 0])
        # By chance alone the sum would be near the root of the count.
        if abs(votes.sum()) >= max(3 * np.sqrt(len(votes)), 0.2 * len(votes), 1):
            return "charging" if votes.sum() > 0 else "discharging"
    return None


def temperature_degc(samples: Samples | Log) -> Floats:
    """The last plausible reading at each row, and 25 degC before any."""
    name = samples.find("temperature")
    if name is None:
        return np.full(len(samples.time_s), REFERENCE_DEGC)
    values, unit = samples.values(name), (samples.unit(name) or "").removeprefix("deg").lstrip("°")
    degc = (values - 32) / 1.8 if unit == "F" else values - 273.15 if unit == "K" else values
    degc = _held(np.where((degc >= -40) & (degc <= 80), degc, np.nan), samples.time_s, np.inf)
    return np.nan_to_num(degc, nan=REFERENCE_DEGC)


def reported_soc(samples: Samples | Log, label: str, name: str | None) -> Floats:
    """The log's own SoC as a fraction; all NaN if it has none."""
    if name is None or not np.isfinite(values := samples.values(name)).any():
        return np.full(len(samples.time_s), np.nan)
    in_percent = samples.unit(name) == "%" or np.nanmedian(values) > 1.5
    soc = values / 100 if in_percent else values
    plausible = (soc >= -0.01) & (soc <= 1.01)
    if plausible.sum() < np.isfinite(soc).sum() / 2:
        raise InputError(
            f"{label}: {name} is neither a fraction nor a percentage; give --scale {name}=FACTOR"
        )
    return np.where(plausible, np.clip(soc, 0, 1), np.nan)


def _electrical(samples: Samples, role: Role, label: str) -> Floats:
    name = samples.find(role)
    if name is None:
        raise InputError(
            f"{label}: no column holds the battery's {role}; it has {', '.join(samples.names)}. "
            f"Name one with --role COLUMN={role}"
        )
    return samples.values(name) * _TO_OUR_UNIT.get(samples.unit(name) or "", 1.0)


def _held(values: Floats, time_s: Floats, longest_s: float) -> Floats:
    last = np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values)), 0))
    return np.where(time_s - time_s[last] <= longest_s, values[last], np.nan)
