"""Jobs on this machine's cores."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor, as_completed
from typing import Any

# Unlike the standard library's pool, loky's neither forks a threaded process nor re-runs the caller's script.
import loky

from models.errors import InputError

Finished = Generator[tuple[str, Any], None, None]
"""Each job's key and result, in the order in which they finish."""

_work: Callable[[Any], Any]


def core_count() -> int:
    """The cores that this process may use, which a container can limit."""
    return loky.cpu_count()


def in_threads(work: Callable[[Any], Any], jobs: dict[str, Any], workers: int) -> Finished:
    pool = ThreadPoolExecutor(workers)
    try:
        keys = {pool.submit(work, job): key for key, job in jobs.items()}
        for future in as_completed(keys):
            yield keys[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_processes(work: Callable[[Any], Any], jobs: dict[str, Any], workers: int) -> Finished:
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_start_worker, initargs=(work, os.getpid()), env={"OPENBLAS_NUM_THREADS": "1"}
    )
    finished = False
    try:
        keys = {pool.submit(_run_job, job): key for key, job in jobs.items()}
        for future in as_completed(keys):
            yield keys[future], future.result()
        finished = True
    except BrokenExecutor as error:
        advice = "Run the same command again to resume, with fewer --workers"
        raise InputError(f"a worker process died, perhaps for lack of memory. {advice}") from error
    finally:
        pool.shutdown(kill_workers=not finished)


def _start_worker(work: Callable[[Any], Any], parent_pid: int) -> None:
    global _work
    _work = work
    # Ctrl-C reaches the whole process group, and it is the parent that answers it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, args=(parent_pid,), daemon=True).start()


def _end_with_parent(parent_pid: int) -> None:
    while os.getppid() == parent_pid:
        time.sleep(1)
    os._exit(1)


def _run_job(job: Any) -> Any:
    return _work(job)
