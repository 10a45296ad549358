"""All that the daemon keeps on disk. The loop hands things over; `flush` writes them, on another thread."""

import shutil
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from drivers.record import Record
from drivers.state_file import DamagedStateError, load_state, save_state
from models.errors import InputError

StateName = Literal["mode", "state", "history"]
"""The operator's choice, which is seldom written; timers, estimates and the plan; the forecasts' past."""
_LOW_DISK_MB = 50


class Storage:
    def __init__(self, folder: Path, record: Record) -> None:
        self.folder, self.record = folder, record
        self.lost: dict[StateName, str] = {}
        """The files that could not be used."""
        self._unsaved: dict[StateName, Mapping[str, Any]] = {}
        self._problem = ""
        self._free_mb = float("inf")
        self._flushing = threading.Lock()

    def restore(self, name: StateName, use: Callable[[dict[str, Any]], None]) -> None:
        """`use` is called if there is such a file. If it cannot make sense of it, the file is damaged."""
        path = self.folder / f"{name}.json"
        try:
            if (state := load_state(path)) is not None:
                use(state)
        except (DamagedStateError, LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
            self.lost[name] = f"{path} was empty or damaged"
            with suppress(OSError):
                path.replace(path.with_suffix(".damaged.json"))

    def keep(self, name: StateName, state: Mapping[str, Any]) -> None:
        self._unsaved[name] = state

    def flush(self) -> None:
        """State goes first, so that an action which the record shows is also remembered."""
        with self._flushing:
            problem = ""
            for name in list(self._unsaved):
                state = self._unsaved.pop(name)
                try:
                    self._save(name, state)
                except InputError as error:
                    problem = str(error)
                    self._unsaved.setdefault(name, state)
            self._problem = problem
            self.record.commit()
            with suppress(OSError):
                self._free_mb = shutil.disk_usage(self.folder).free / 1e6

    @property
    def is_saved(self) -> bool:
        return not (self._problem or self.record.problem)

    def findings(self) -> dict[str, str]:
        if not self.is_saved:
            return {"disk_full": f"{self._problem or self.record.problem}. Control goes on; free some space"}
        if self._free_mb < _LOW_DISK_MB:
            return {"disk_low": f"only {self._free_mb:.0f} MB are free in {self.folder}"}
        return {}

    def _save(self, name: StateName, state: Mapping[str, Any]) -> None:
        """When the disk fills, a reserve is given up: timers and write budgets matter most."""
        path, reserve = self.folder / f"{name}.json", self.folder / "reserve"
        try:
            save_state(path, state)
        except InputError:
            if name == "history" or not reserve.exists():
                raise
            with suppress(OSError):
                reserve.unlink()
            save_state(path, state)
        if self._free_mb > _LOW_DISK_MB and self.is_saved and not reserve.exists():
            with suppress(OSError):
                reserve.write_bytes(bytes(2**16))
