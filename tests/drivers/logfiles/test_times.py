"""Date orders, stamps, zones and clock changes."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from drivers.logfiles import read_log, read_samples
from models.errors import InputError


def utc_s(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


def rows(times, spelling="%Y-%m-%d %H:%M"):
    """A load that counts the rows, so that any row out of place shows."""
    return "time,load_kw\n" + "".join(f"{time:{spelling}},{i}\n" for i, time in enumerate(times, 1))


def says(log, text):
    return any(text in warning for warning in log.warnings)


def test_one_ambiguous_day_asks_for_the_order(read):
    text = rows(pd.date_range("2024-04-03", periods=24, freq="h"), "%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match=r"03/04/2024 could be day first or month first.*--date-order dmy"):
        read(text)
    assert read(text, date_order="dmy").start_s == utc_s(2024, 4, 3)
    assert read(text, date_order="mdy").start_s == utc_s(2024, 3, 4)
    assert read(text, "export-2024-04-03.csv").start_s == utc_s(2024, 4, 3)


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%y-%m-%d %H:%M"])
def test_days_that_follow_each_other_settle_the_order(read, spelling):
    log = read(rows(pd.date_range("2024-04-03", periods=72, freq="h"), spelling))
    assert (log.start_s, log.rows) == (utc_s(2024, 4, 3), 72)
    assert says(log, "--date-order")


def test_first_days_of_months_are_not_taken_for_days_of_january(read):
    with pytest.raises(InputError, match="--date-order"):
        read(rows(pd.date_range("2024-01-01", periods=12, freq="MS"), "%d/%m/%Y"))
    assert read(rows(pd.date_range("2023-01-01", periods=24, freq="MS"), "%d/%m/%Y")).rows == 731


def test_an_order_that_the_file_contradicts_is_refused(read):
    with pytest.raises(InputError, match="13/4/2024 is no date when read month first"):
        read("time,load_kw\n12/04/2024,1\n13/04/2024,1\n", date_order="mdy")


CHANGES = [
    ("Europe/Madrid", "2024-03-30"),
    ("Europe/Madrid", "2024-10-26"),
    ("America/Santiago", "2024-04-06"),
    ("America/Santiago", "2024-09-07"),
    ("America/Denver", "2024-11-02"),
    ("Australia/Sydney", "2024-10-05"),
]


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("step", ["15min", "h"])
@pytest.mark.parametrize("told", [True, False])
def test_clock_changes_lose_and_add_nothing(read, zone, day, step, told):
    times = pd.date_range(day, periods=200, freq=step, tz=zone)
    log = read(rows(times), zone=zone if told else "UTC")
    assert log.power_kw("load_kw").tolist() == list(range(1, 201))
    assert log.start_s == times[0].timestamp() if told else says(log, "--timezone")


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("zone", ["Europe/Madrid", "UTC"])
def test_days_of_23_and_25_numbered_hours(read, day, zone):
    times = pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=3), freq="h", tz="Europe/Madrid")[:-1]
    hours = pd.Series(0, times).groupby(times.date).cumcount() + 1
    text = "".join(f"{time:%d/%m/%Y};{hour};{i}\n" for i, (time, hour) in enumerate(hours.items()))
    log = read(f"Fecha;Hora;Demanda kW\n{text}", zone=zone)
    assert log.power_kw("Demanda").tolist() == list(range(len(times)))
    assert zone == "UTC" or log.start_s == times[0].timestamp()


def test_a_logger_that_ignores_daylight_saving_keeps_all_its_rows(read):
    log = read(rows(pd.date_range("2024-03-30", periods=72, freq="h")), zone="Europe/Madrid")
    assert log.power_kw("load_kw").tolist() == list(range(1, 73))
    assert says(log, "winter time all year")


def test_a_stated_zone_is_not_second_guessed(read):
    log = read(rows(pd.date_range("2024-03-30", periods=71, freq="h", tz="Europe/Madrid")), timezone="UTC")
    assert log.rows == 72
    assert says(log, "1 short gap filled")


def test_stamps_at_the_end_are_recognised_and_can_be_overruled(read):
    text = rows(pd.date_range("2024-06-15 00:30", periods=48, freq="30min"))
    assert read(text).start_s == utc_s(2024, 6, 15)
    assert read(text, stamp="start").start_s == utc_s(2024, 6, 15, 0, 30)


def test_a_closing_midnight_under_the_old_date_ends_the_day(read):
    text = "".join(f"2024-06-{15 + i // 24},{(i + 1) % 24:02}:00,{i}\n" for i in range(48))
    log = read(f"date,time,load_kw\n{text}")
    assert (log.start_s, log.power_kw("load_kw").tolist()) == (utc_s(2024, 6, 15), list(range(48)))


@pytest.mark.parametrize(
    "name", ["{:%Y-%m-%d}.csv", "LG{:%y%m%d}.CSV", "day_{:%d%m%Y}.txt", "{:%Y/%m/%d}.csv"]
)
def test_daily_files_whose_date_is_only_in_the_name(tmp_path, name):
    for day in pd.date_range("2024-02-01", periods=3):
        path = tmp_path / name.format(day)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("time,load_kw\n" + "".join(f"{hour}:00,{day.day}\n" for hour in range(24)))
    log = read_log([tmp_path])
    assert (log.start_s, log.rows, log.energy_kwh("load_kw")) == (utc_s(2024, 2, 1), 72, 144)


def test_times_of_day_with_no_date_anywhere_say_what_to_do(read):
    with pytest.raises(InputError, match="put the date in the file's name"):
        read("time,load_kw\n10:00,1\n11:00,2\n")


def test_a_row_from_a_clock_that_was_reset_is_left_out(read):
    times = list(pd.date_range("2024-06-15", periods=24, freq="h"))
    times[5] = datetime(1970, 1, 1)
    log = read(rows(times))
    assert log.rows == 24
    assert says(log, "1 row dated far from the rest")


def test_seconds_of_jitter_do_not_make_a_log_uneven(read):
    times = pd.date_range("2024-06-15", periods=50, freq="5min") + pd.to_timedelta(np.arange(50) * 7 % 9, "s")
    log = read(rows(times, "%Y-%m-%d %H:%M:%S"))
    assert (log.step_s, log.power_kw("load_kw").tolist(), log.warnings) == (300, list(range(1, 51)), ())


def test_samples_keep_their_own_times_and_blanks(tmp_path):
    path = tmp_path / "cell.csv"
    path.write_text("Time (ms),Voltage (V),Temp\n0,4.2,\n150,4.1,25\n150,4.0,\n100,4.15,\n")
    samples = read_samples([path])
    assert samples.time_s == pytest.approx([0, 0.1, 0.15, 0.15])
    assert samples.values(samples.find("voltage")).tolist() == [4.2, 4.15, 4.1, 4.0]
    assert np.isnan(samples.values(samples.find("temperature"))).tolist() == [True, True, False, True]
