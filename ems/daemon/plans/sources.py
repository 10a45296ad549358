"""Where plans come from: a process that can be killed, or a plain function."""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from ems.daemon.plans import VALUES_ONLY
from ems.planning.plan import Plan, PlanningError
from ems.planning.request import PlanOptions, PlanRequest
from models.site import Site

log = logging.getLogger(__name__)

WARM_UP_S = 600.0
"""For imports and Numba's first compilation, on the smallest computer."""


@dataclass(frozen=True)
class Answer:
    request: PlanRequest
    plan: Plan | None
    problem: str = ""
    hung: bool = False


class PlanSource(Protocol):
    warming_up: bool
    pid: int | None
    saving: dict[str, Any] | None
    """The running estimate, as it stood at the last answer."""

    def ask(self, request: PlanRequest) -> None:
        """It replaces a request that has not yet been begun."""

    def answer(self) -> Answer | None:
        """Each answer is given once. It never waits."""

    def close(self) -> None: ...


class InlinePlanner:
    """Answers at once, for a daemon that is stepped by hand. TimeoutError stands for a hung solver."""

    def __init__(self, plan: Callable[[PlanRequest], Plan]) -> None:
        self.warming_up = False
        self.pid: int | None = None
        self.saving: dict[str, Any] | None = None
        self._plan = plan
        self._answer: Answer | None = None

    def ask(self, request: PlanRequest) -> None:
        try:
            self._answer = Answer(request, self._plan(request))
        except (PlanningError, TimeoutError) as error:
            self._answer = Answer(request, None, str(error), isinstance(error, TimeoutError))

    def answer(self) -> Answer | None:
        answer, self._answer = self._answer, None
        return answer

    def close(self) -> None:
        self._answer = None


class WorkerPlanner:
    """A solve that outlasts `deadline_s` of real time ends with its process, and the next gets a new one.

    With `waits`, `ask` returns only when the answer is there. If a process cannot start, the next keep their
    files in `spare`: Numba gives up on a cache that is read-only, full or damaged.
    With a `record`, the process estimates the saving from it between plans.
    """

    def __init__(
        self,
        site: Site,
        options: PlanOptions,
        deadline_s: float,
        waits: bool = False,
        spare: Path | None = None,
        record: Path | None = None,
    ) -> None:
        self.warming_up = True
        """The first answer is yet to come."""
        self.pid: int | None = None
        self.saving: dict[str, Any] | None = None
        self._record = record
        self._setting, self._deadline_s, self._waits = (site, options), deadline_s, waits
        self._spare, self._is_compiled = spare, False
        self._environment = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1", **os.environ}
        self._process: subprocess.Popen[bytes] | None = None
        self._changed = threading.Condition()
        self._request: PlanRequest | None = None
        self._answers: deque[Answer] = deque(maxlen=1)
        self._closed = False
        self._thread = threading.Thread(target=self._serve, name="planner", daemon=True)
        self._thread.start()

    def ask(self, request: PlanRequest) -> None:
        with self._changed:
            self._request = request
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._waits or self._answers or self._closed)

    def answer(self) -> Answer | None:
        return self._answers.pop() if self._answers else None

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        if process := self._process:
            process.kill()
        self._thread.join(5)

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._request or self._closed)
                request, self._request = self._request, None
            if self._closed or request is None:
                break
            answer = self._solve(request)
            with self._changed:
                self._answers.append(answer)
                self.warming_up = False
                self._changed.notify_all()
        self._end_process()

    def _solve(self, request: PlanRequest) -> Answer:
        try:
            if self._process is None or self._process.poll() is not None:
                self._warm_up(request)
            result = self._exchange(self._deadline_s, request)
        except Exception as error:
            self._end_process()
            return Answer(request, None, str(error), isinstance(error, TimeoutError))
        return Answer(request, None, result) if isinstance(result, str) else Answer(request, result)

    def _warm_up(self, request: PlanRequest) -> None:
        try:
            self._compile_and_start(request)
        except ChildProcessError:
            if self._closed or not (spare := self._spare):
                raise
            log.warning("The planner could not start; it tries again with its cache in %s", spare)
            spare.mkdir(exist_ok=True, mode=0o700)
            self._environment |= {"NUMBA_CACHE_DIR": str(spare / "numba"), "TMPDIR": str(spare)}
            self._spare, self._is_compiled = None, False
            self._compile_and_start(request)

    def _compile_and_start(self, request: PlanRequest) -> None:
        if not self._is_compiled:
            # The compiler never gives its memory back, so passing processes fill Numba's cache in turn:
            # with the programme's values, with its plans, and with the forecasts.
            site, options = self._setting
            for forecast, *flags in (("persistence", VALUES_ONLY), ("persistence",), (options.forecast,)):
                self._start_process(*flags)
                setting = (site, replace(options, method="dp", forecast=forecast), None)
                self._exchange(WARM_UP_S, setting, replace(request, weather=None))
            self._is_compiled = True
        self._start_process()
        self._exchange(WARM_UP_S, (*self._setting, self._record), request)

    def _exchange(self, deadline_s: float, *messages: object) -> Plan | str:
        """A kill ends a blocked write as well as a blocked read."""
        process, overdue = self._process, threading.Event()
        assert process and process.stdin and process.stdout

        def give_up() -> None:
            overdue.set()
            process.kill()

        timer = threading.Timer(deadline_s, give_up)
        timer.daemon = True
        timer.start()
        try:
            process.stdin.write(b"".join(map(pickle.dumps, messages)))
            process.stdin.flush()
            result, self.saving = pickle.load(process.stdout)
            return result
        except (OSError, EOFError, pickle.UnpicklingError):
            if overdue.is_set():
                raise TimeoutError(f"the solver gave no answer in {deadline_s:g} s, and was ended") from None
            raise ChildProcessError("the planner's process ended; the log says why") from None
        finally:
            timer.cancel()

    def _start_process(self, *flags: str) -> None:
        self._end_process()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "ems.daemon.plans.worker", *flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=self._environment,
            start_new_session=True,
        )
        self.pid = self._process.pid
        if self._closed:
            self._process.kill()

    def _end_process(self) -> None:
        if process := self._process:
            self._process = self.pid = None
            process.kill()
            with suppress(OSError), process:
                pass
