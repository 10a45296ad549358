"""The one reader of logs."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from models.arrays import Floats
from models.errors import InputError
from models.log_format import LogFormat

_KW = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
_SUFFIXES = {"kw": "kW", "w": "W", "mw": "MW", "pct": "%", "v": "V", "a": "A", "degc": "°C"}
_WORDS = {"load": ("load", "demand", "consumption"), "genset": ("genset", "diesel"), "temperature": ("temp",)}


@dataclass(frozen=True)
class Samples:
    time_s: Floats
    columns: dict[str, Floats]
    log_format: LogFormat
    warnings: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def find(self, role: str) -> str | None:
        return next((n for n in self.columns for w in _WORDS.get(role, (role,)) if w in n.lower()), None)

    def values(self, name: str) -> Floats:
        if name not in self.columns:
            raise InputError(f"the log has no column {name!r}; it has {', '.join(self.columns)}")
        return self.columns[name]

    def unit(self, name: str) -> str | None:
        told = self.log_format.columns.get(name)
        return (told and told.unit) or _SUFFIXES.get(name.lower().rpartition("_")[2]) or self.log_format.unit


@dataclass(frozen=True)
class Log(Samples):
    start_s: float = 0
    step_s: float = 0
    rows: int = 0

    def power_kw(self, name: str) -> Floats:
        if (unit := self.unit(name)) not in _KW:
            raise InputError(f"{name} has no unit; give --unit {name}=kW")
        return self.values(name) * _KW[unit]


def read_samples(paths: Sequence[Path], log_format: LogFormat = LogFormat(), zone: str = "UTC") -> Samples:  # noqa: B008
    import pandas as pd

    frames = [pd.read_csv(p, skiprows=int("Ouessant" in str(p))) for p in paths]
    frame = pd.concat(frames)
    first = frame.pop(frame.columns[0])
    if first.dtype.kind in "fi":
        time_s = first.to_numpy(float)
    else:
        stamps = pd.DatetimeIndex(pd.to_datetime(first))
        if stamps.tz is None:
            stamps = stamps.tz_localize(
                log_format.timezone or zone, np.ones(len(stamps), bool), "shift_forward"
            )
        time_s = stamps.as_unit("ms").asi8 / 1e3
    order = np.argsort(time_s, kind="stable")
    numbers = frame.select_dtypes("number")
    return Samples(time_s[order], {n: numbers[n].to_numpy(float)[order] for n in numbers}, log_format)


def read_log(paths: Sequence[Path], log_format: LogFormat = LogFormat(), zone: str = "UTC") -> Log:  # noqa: B008
    raw = read_samples(paths, log_format, zone)
    step_s = float(np.median(np.diff(raw.time_s)))
    clock = np.arange(raw.time_s[0], raw.time_s[-1] + step_s / 2, step_s)
    even = {n: np.interp(clock, raw.time_s[v == v], v[v == v]) for n, v in raw.columns.items()}
    return Log(clock, even, log_format, (), float(clock[0]), step_s, len(clock))
