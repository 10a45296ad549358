"""Read-only queries. They see committed entries only, and never hold up the writer."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from pathlib import Path
from typing import Any, Self

import numpy as np

from drivers.outputs import plain
from drivers.record import totals
from drivers.record.schema import Entry, Kind, version_of
from models.errors import InputError

_SELECT = "SELECT id, time_s, kind, layout, body FROM entries"


class RecordReader:
    """A context manager, cheap to open. Each thread needs its own."""

    def __init__(self, path: Path, zone: str = "UTC") -> None:
        self._path, self._zone = path, zone
        self._layouts: dict[int, list[str]] = {}
        with self._explained():
            self._database = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=5)
            try:
                version_of(self._database, path)
            except BaseException:
                self.close()
                raise

    def entries(self, kind: Kind, start_s: float = -inf, end_s: float = inf) -> Iterator[Entry]:
        """In order of time."""
        where = "WHERE kind = ? AND time_s >= ? AND time_s < ? ORDER BY time_s, id"
        return self._query(where, kind, start_s, end_s)

    def latest(self, kind: Kind, count: int = 1, before_s: float = inf) -> list[Entry]:
        """The newest first."""
        where = "WHERE kind = ? AND time_s < ? ORDER BY time_s DESC, id DESC LIMIT ?"
        return list(self._query(where, kind, before_s, count))

    def after(self, entry_id: int, count: int = -1) -> list[Entry]:
        """Of every kind, in the order in which they were written."""
        return list(self._query("WHERE id > ? ORDER BY id LIMIT ?", entry_id, count))

    def history(self, start_s: float, end_s: float, span: totals.Span | None = None) -> dict[str, Any]:
        """For the hours that start in a range: `span`, `start_s`, `series` by name, and their `total`."""
        span = span or totals.span_for(end_s - start_s)
        with self._explained():
            rows = totals.rows_between(self._database, span, start_s, end_s, self._zone)
        starts_s, *columns = np.array(rows, dtype=float).reshape(-1, len(totals.SUMS) + 1).T
        series = totals.with_ratios(dict(zip(totals.SUMS, columns, strict=True)))
        total = totals.with_ratios({name: series[name].sum(keepdims=True) for name in totals.SUMS})
        return {
            "span": span,
            "start_s": starts_s.tolist(),
            "series": {
                name: values.tolist() if np.isfinite(values).all() else plain(values)
                for name, values in series.items()
            },
            "total": {name: plain(values[0]) for name, values in total.items()},
        }

    def close(self) -> None:
        self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _query(self, where: str, *values: object) -> Iterator[Entry]:
        with self._explained():
            for entry_id, time_s, kind, layout, body in self._database.execute(f"{_SELECT} {where}", values):
                if layout not in self._layouts:
                    names = self._database.execute("SELECT names FROM layouts WHERE id = ?", (layout,))
                    self._layouts[layout] = json.loads(names.fetchone()[0])
                fields = dict(zip(self._layouts[layout], json.loads(body), strict=True))
                yield Entry(time_s, kind, fields, entry_id)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise InputError(
                f"{self._path}: {error}. Give the record that `ems run` wrote, in a folder that you may "
                "write to, with its -wal file if it has one"
            ) from None
