"""Takes entries without waiting, and writes them in batches, which spares an SD card."""

import json
import logging
import sqlite3
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from drivers.outputs import plain
from drivers.record import totals
from drivers.record.schema import DETAIL, Entry, Kind, meta_value, migrate, set_meta

log = logging.getLogger(__name__)

MOST_WAITING = 5000
"""Entries held in memory while the disk refuses them."""
_OUTLIVES_DETAIL = 25
"""Steps, alarms and actions are kept this many times longer than the detail."""
_JOURNAL_BYTES = 1.5e6
_IS_DETAIL = f"kind IN {DETAIL}"


class Record:
    """`add` belongs to the control loop. `commit` may block, and belongs to another thread."""

    def __init__(self, path: Path, zone: str = "UTC", limit_mb: float = 500) -> None:
        self.path, self._zone, self._limit_bytes = path, zone, limit_mb * 1e6 - _JOURNAL_BYTES
        self.committed = 0
        """The id of the newest entry on the disk. Ids have no gaps, until old entries are pruned."""
        self.forwarded = 0
        """The id up to which entries have reached InfluxDB. It is stored with the next commit."""
        self.pruned = 0
        """The id up to which entries may have made room for newer ones."""
        self.dropped = 0
        """Entries that were given up uncommitted, because too many were waiting."""
        self.problem = ""
        """Why the last commit failed."""
        self.loss = ""
        """What has been lost, until its reader clears this."""
        self._waiting: list[Entry] = []
        self._lock, self._writing = threading.Lock(), threading.Lock()
        self._database: sqlite3.Connection | None = None
        self.commit()

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def add(self, time_s: float, kind: Kind, body: Mapping[str, Any]) -> Entry:
        entry = Entry(time_s, kind, body)
        with self._lock:
            self._waiting.append(entry)
            if len(self._waiting) > MOST_WAITING:
                self._drop_some()
        return entry

    def commit(self) -> bool:
        """Write all that waits. If the disk refuses, it goes on waiting, and `problem` says why."""
        with self._writing:
            with self._lock:
                batch, self._waiting = self._waiting, []
            try:
                self._write(batch)
            except (sqlite3.Error, OSError) as error:
                with self._lock:
                    self._waiting[:0] = [entry for entry in batch if entry.id is None]
                self._recover_from(error)
                return False
            self.problem = ""
            return True

    def close(self) -> None:
        self.commit()
        with self._writing:
            self._disconnect()

    def _drop_some(self) -> None:
        oldest_first = sorted(self._waiting, key=lambda entry: entry.kind not in DETAIL)
        lost = set(map(id, oldest_first[: len(self._waiting) - MOST_WAITING * 9 // 10]))
        self._waiting = [entry for entry in self._waiting if id(entry) not in lost]
        self.dropped += len(lost)
        self.loss = "the disk refused entries for so long that the oldest readings were given up unwritten"

    def _connect(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(self.path, timeout=5, check_same_thread=False)
        try:
            database.execute("PRAGMA auto_vacuum = INCREMENTAL")
            migrate(database, self.path)
            database.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -512;"
                "PRAGMA wal_autocheckpoint = 250; PRAGMA journal_size_limit = 1100000;"
            )
            self.committed = database.execute("SELECT coalesce(max(id), 0) FROM entries").fetchone()[0]
            self.forwarded = min(max(self.forwarded, meta_value(database, "forwarded")), self.committed)
            self.pruned = meta_value(database, "pruned")
        except BaseException:
            database.close()
            raise
        return database

    def _disconnect(self) -> None:
        if self._database:
            with suppress(sqlite3.Error):
                self._database.close()
        self._database = None

    def _write(self, batch: list[Entry]) -> None:
        database = self._database = self._database or self._connect()
        if not batch and self.forwarded == meta_value(database, "forwarded"):
            return
        layouts: dict[tuple[str, ...], int] = {}
        with database:
            ids = [self._insert(database, entry, layouts) for entry in batch]
            set_meta(database, "forwarded", self.forwarded)
        for entry, entry_id in zip(batch, ids, strict=True):
            entry.id = self.committed = entry_id
        while _used_bytes(database) > 0.97 * self._limit_bytes and self._prune(database):
            pass
        if _pragma(database, "page_count") * _pragma(database, "page_size") > self._limit_bytes:
            database.executescript("PRAGMA incremental_vacuum")

    def _insert(self, database: sqlite3.Connection, entry: Entry, layouts: dict[tuple[str, ...], int]) -> int:
        """The names of a body are stored once, which makes a cycle's readings five times smaller."""
        names = tuple(entry.body)
        if names not in layouts:
            text = (json.dumps(names),)
            known = database.execute("SELECT id FROM layouts WHERE names = ?", text).fetchone()
            known = (
                known
                or database.execute("INSERT INTO layouts VALUES (NULL, ?) RETURNING id", text).fetchone()
            )
            layouts[names] = known[0]
        if entry.kind == "step":
            totals.add(database, entry.time_s, self._zone, entry.body)
        body = json.dumps(plain(list(entry.body.values())), separators=(",", ":"))
        insert = "INSERT INTO entries (time_s, kind, layout, body) VALUES (?, ?, ?, ?)"
        return database.execute(insert, (entry.time_s, entry.kind, layouts[names], body)).lastrowid or 0

    def _prune(self, database: sqlite3.Connection) -> bool:
        """Age is judged by id, so that a wrong clock deletes nothing that is new."""
        kept = (self.committed - self.pruned) * 49 // 50
        if not kept:
            return False
        pruned = self.committed - kept
        with database:
            database.execute(
                f"DELETE FROM entries WHERE id BETWEEN ? AND ? AND +{_IS_DETAIL}", (self.pruned, pruned)
            )
            database.execute("DELETE FROM entries WHERE id <= ?", (self.committed - _OUTLIVES_DETAIL * kept,))
            database.execute(
                "DELETE FROM totals WHERE span = 'hour' AND start_s < "
                "(SELECT min(time_s) - 3600 FROM entries WHERE kind = 'step')"
            )
            set_meta(database, "pruned", pruned)
        self.pruned = pruned
        return True

    def _recover_from(self, error: Exception) -> None:
        self.problem = f"cannot write {self.path}: {getattr(error, 'strerror', None) or error}"
        self._disconnect()
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            with suppress(OSError):
                kept = set_aside(self.path, "damaged")
                self.committed = self.forwarded = self.pruned = 0
                self.problem, self.loss = (
                    "",
                    f"the record was damaged, and is now {kept}; a new one has begun",
                )
                log.warning("%s: %s", self.path, error)


def set_aside(path: Path, why: str) -> Path:
    """Rename a database with its journal."""
    kept = path.with_suffix(f".{why}{path.suffix}")
    for ending in ("-shm", "-wal", ""):
        Path(f"{kept}{ending}").unlink(missing_ok=True)
        with suppress(FileNotFoundError):
            Path(f"{path}{ending}").replace(f"{kept}{ending}")
    return kept


def _pragma(database: sqlite3.Connection, name: str) -> int:
    return int(database.execute(f"PRAGMA {name}").fetchone()[0])


def _used_bytes(database: sqlite3.Connection) -> int:
    pages = _pragma(database, "page_count") - _pragma(database, "freelist_count")
    return pages * _pragma(database, "page_size")
