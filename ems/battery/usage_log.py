"""A battery's use, from a plant's log or a replay's CSV."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.logfiles import Log, Samples, read_log, read_samples
from ems.battery.recording import Positive, label_of, recording_of, reported_soc, temperature_degc
from ems.battery.track import track
from models.ageing.usage import Usage
from models.arrays import Floats
from models.battery import Battery
from models.electrical.bank import Bank
from models.errors import InputError
from models.log_format import LogFormat

SETTLED_S = 600.0
"""The filter's first guesses would count as cycles."""


@dataclass(frozen=True)
class Subject:
    """The battery to audit: a site's, a bank of one model, or both."""

    name: str
    capacity_kwh: float
    bank: Bank | None
    battery: Battery | None = None
    log_format: LogFormat | None = None
    zone: str = "UTC"


def read_usage(
    paths: Sequence[Path], log_format: LogFormat, subject: Subject, positive: Positive | None
) -> tuple[Usage, list[str]]:
    """The use, with gaps cut out, and notes on what had to be assumed."""
    label, raw = label_of(paths), read_samples(paths, log_format, subject.zone)
    samples: Samples | Log = raw
    electrical = bool(samples.find("voltage") and samples.find("current"))
    power_column = None if electrical else _power_column(raw, subject)
    power_kw = None
    if power_column:
        samples = log = read_log(paths, log_format, subject.zone)
        power_kw = log.power_kw(power_column)
        if subject.battery:
            power_kw = subject.battery.terminal_series_kw(power_kw)
    soc, notes = reported_soc(samples, label, _soc_column(raw, subject)), list(samples.warnings)
    if electrical:
        recording = recording_of(raw, label, positive)
        notes = list(recording.warnings)
        # The datasheet counts amp-hours, so energy is counted at the nominal voltage where that is known.
        power_kw = (
            recording.current_a * (subject.bank.nominal_v if subject.bank else recording.voltage_v) / 1000
        )
        if np.isnan(soc).all() and subject.bank:
            tracked = track(subject.bank, recording)
            soc = np.where(samples.time_s - samples.time_s[0] >= SETTLED_S, tracked.soc, np.nan)
            notes = [*tracked.warnings, "The log has no SoC, so the Kalman filter's estimate was audited."]
    if np.isfinite(soc).sum() < 3:
        raise InputError(
            f"{label}: an audit needs three or more readings of the SoC, or voltage, current and a battery "
            f"model. The columns are {', '.join(samples.names)}; name one with --role COLUMN=soc"
        )
    usage = _usage(samples.time_s, soc, power_kw, temperature_degc(samples), subject.capacity_kwh)
    if samples.find("temperature") is None:
        notes.append("The log has no temperature, so 25 degC was assumed.")
    if (left_out := np.ptp(samples.time_s) / 86400 - usage.days) > 0.02 * usage.days:
        notes.append(f"{left_out:.3g} days of gaps were left out.")
    _check_against_soc(usage, subject.capacity_kwh, label, power_column, notes)
    return usage, notes


def _power_column(samples: Samples, subject: Subject) -> str | None:
    own = (subject.battery.column, f"{subject.battery.name}_kw") if subject.battery else ()
    return next((name for name in (*own, "battery_kw") if name in samples.names), samples.find("battery"))


def _soc_column(samples: Samples, subject: Subject) -> str | None:
    own = (subject.battery.soc_column, f"{subject.battery.name}_soc") if subject.battery else ()
    return next((name for name in (*own, "soc") if name in samples.names), samples.find("soc"))


def _usage(time_s: Floats, soc: Floats, power_kw: Floats | None, degc: Floats, capacity_kwh: float) -> Usage:
    known = np.isfinite(soc if power_kw is None else soc + power_kw)
    time_s, soc, degc = time_s[known], soc[known], degc[known]
    hours, fall = np.diff(time_s) / 3600, -np.diff(soc)
    if power_kw is None:
        step_kw = np.divide(fall * capacity_kwh, hours, out=np.zeros_like(fall), where=hours > 0)
    else:
        # A meter's row has the SoC at the start of its interval, and a simulator's that at the end.
        before_kw, after_kw = power_kw[known][:-1], power_kw[known][1:]
        step_kw = before_kw if abs(before_kw @ fall) >= abs(after_kw @ fall) else after_kw
    # A gap takes no time, but the SoC's move across it still happened and still counts as a cycle.
    hours = np.where(hours > max(3 * float(np.median(hours)), 1.0), 0.0, hours)
    return Usage(time_s[1:], hours, step_kw, soc, degc[1:])


def _check_against_soc(
    usage: Usage, capacity_kwh: float, label: str, column: str | None, notes: list[str]
) -> None:
    if usage.days == 0:
        raise InputError(f"{label}: its readings span no time; check the time column with `ems logs`")
    fall, energy_kwh = -np.diff(usage.soc), usage.terminal_kw * usage.hours
    if column and energy_kwh @ fall < 0:
        raise InputError(
            f"{label}: the sign of {column} is reversed: the SoC rises while it is positive. "
            f"Give --scale {column}=-1"
        )
    if fall.clip(0).sum() > 0.2:
        seen_kwh = energy_kwh.clip(0).sum() / fall.clip(0).sum()
        if not 0.6 < seen_kwh / capacity_kwh < 1.5:
            notes.append(
                f"The SoC moves like that of a {seen_kwh:.3g} kWh battery, not of {capacity_kwh:.3g} kWh, "
                "so the audit may be far off. Check the site, or --series and --capacity-ah."
            )
