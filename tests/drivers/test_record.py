import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import datetime
from math import nan
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from drivers.record import Record, RecordReader, schema
from models.errors import InputError

PATH = Path("a folder?/record.sqlite")


def test_an_entry_has_an_id_only_once_it_is_committed():
    with closing(Record(PATH)) as record, RecordReader(PATH) as reader:
        body = {'it\'s "a".power_kw': 1.5, "b.soc": [nan, "missing"], "text": "'); DROP TABLE entries; --"}
        entry = record.add(10.0, "readings", body)
        assert (entry.id, reader.after(0)) == (None, [])
        assert record.commit()
        assert entry.id == record.committed == 1
        assert reader.latest("readings")[0].body == body | {"b.soc": [None, "missing"]}
    with closing(sqlite3.connect(PATH)) as database:
        assert database.execute("SELECT name, value FROM fields").fetchone() == ('it\'s "a".power_kw', 1.5)


def test_what_was_committed_survives_a_kill():
    script = (
        "import pathlib, drivers.record as r\nrecord = r.Record(pathlib.Path('r.sqlite'))\n"
        "while True:\n    record.add(0, 'readings', {'a.b': 1}); record.commit()\n"
        "    print(record.committed, flush=True)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as writer:
        for _ in range(30):
            writer.stdout.readline()
        writer.kill()
        acknowledged = max(map(int, [30, *writer.stdout.read().split()]))
    with RecordReader(Path("r.sqlite")) as reader:
        assert [entry.id for entry in reader.after(0, acknowledged)] == list(range(1, acknowledged + 1))


def test_the_size_is_bounded_and_detail_goes_before_steps_and_totals():
    with closing(Record(PATH, limit_mb=2.5)) as record:
        for hour in range(200):
            for _ in range(100):
                record.add(3600.0 * hour, "readings", {f"a.{i}": 1234.5678 for i in range(25)})
            record.add(3600.0 * hour, "step", {"hours": 1, "fuel_l": 2})
            record.commit()
            assert sum(path.stat().st_size for path in PATH.parent.iterdir()) <= 2.5e6
    with RecordReader(PATH) as reader:
        assert 1500 < len(list(reader.entries("readings"))) < 4000
        assert reader.latest("readings")[0].time_s == 3600 * 199
        assert len(list(reader.entries("step"))) == 200
        assert reader.history(0, 86400 * 30)["total"]["fuel_l"] == 400


def test_every_span_gives_the_same_total_across_a_change_of_the_clocks():
    zone, random = "America/Santiago", np.random.default_rng(1)
    time_s = datetime(2026, 3, 1, tzinfo=ZoneInfo(zone)).timestamp() + 3600 * np.arange(24 * 80)
    fuel_l = random.random(len(time_s))
    with closing(Record(PATH, zone)) as record:
        for start_s, litres in zip(time_s, fuel_l, strict=True):
            step = {"hours": 1, "cost_fuel": litres, "cost_wear": 1, "load_kwh": 4, "genset_kwh": 1}
            record.add(start_s, "step", step)
    with RecordReader(PATH, zone) as reader:
        for first, last in [(0, len(time_s) - 1), (5, 9), *np.sort(random.choice(len(time_s), (20, 2)))]:
            for span in ("hour", "day", "month"):
                total = reader.history(time_s[first], time_s[last], span)["total"]
                assert total["cost"] == pytest.approx(fuel_l[first:last].sum() + last - first)
        whole = reader.history(time_s[0], time_s[24 * 60 + 1])
        assert (whole["span"], set(whole["series"]["hours"])) == ("day", {24, 25})
        assert (whole["total"]["renewable_share"], whole["total"]["battery_life_years"]) == (0.75, None)
        assert reader.history(0, 100)["start_s"] == []


def test_an_older_record_is_migrated_whole_or_not_at_all(monkeypatch):
    with closing(Record(PATH)) as record:
        record.add(1, "event", {"event": "started"})
    first = list(schema.MIGRATIONS)
    monkeypatch.setattr(schema, "MIGRATIONS", [*first, "ALTER TABLE totals ADD water_l; nonsense"])
    assert "nonsense" in Record(PATH).problem
    monkeypatch.setattr(schema, "MIGRATIONS", [*first, "ALTER TABLE totals ADD water_l"])
    with closing(Record(PATH)) as record:
        assert (record.problem, record.committed) == ("", 1)
    monkeypatch.setattr(schema, "MIGRATIONS", first)
    for opens in (Record, RecordReader):
        with pytest.raises(InputError, match=r"newer than this program reads.*upgrade"):
            opens(PATH)


def test_a_damaged_record_is_set_aside_and_a_new_one_begun():
    PATH.parent.mkdir()
    PATH.write_bytes(b"what a worn card returns" * 500)
    with pytest.raises(InputError, match="not a database"):
        RecordReader(PATH)
    with closing(Record(PATH)) as record:
        record.add(1, "event", {"event": "started"})
        assert record.commit()
        assert "record.damaged.sqlite" in record.loss
    assert PATH.with_name("record.damaged.sqlite").stat().st_size == 12000


def test_a_database_of_another_program_is_left_alone():
    with closing(sqlite3.connect("other.db")) as database:
        database.execute("CREATE TABLE theirs (a)")
    before = Path("other.db").read_bytes()
    with pytest.raises(InputError, match="not written by"):
        Record(Path("other.db"))
    assert Path("other.db").read_bytes() == before
