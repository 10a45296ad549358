"""Runs many independent jobs on local cores or a Dask cluster, and resumes after an interruption."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from ems.sweep.checkpoint import Checkpoint, fingerprint
from ems.sweep.cluster import Cluster
from ems.sweep.local import core_count, in_processes, in_threads

Shared = TypeVar("Shared")
Job = TypeVar("Job")
Result = TypeVar("Result")
Progress = Callable[[str, float], None]
"""Called with a task's name and the share of it that is done."""


class Sweep:
    """Use it in a `with` block. Results stay in `checkpoint` until the block ends without an error."""

    def __init__(
        self,
        progress: Progress | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        checkpoint: Path | None = None,
    ) -> None:
        self.progress: Progress = progress or (lambda name, done: None)
        self.resumed = 0
        """How many jobs an earlier, interrupted run had already done."""
        self._workers = workers or core_count()
        self._checkpoint = Checkpoint(checkpoint) if checkpoint else None
        self._cluster = Cluster(scheduler) if scheduler else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if self._cluster:
            self._cluster.close()
        if self._checkpoint and error_type is None:
            self._checkpoint.discard()

    def run(
        self,
        name: str,
        work: Callable[[Shared, Job], Result],
        shared: Shared,
        jobs: Sequence[Job],
        *,
        threads: bool = False,
    ) -> list[Result]:
        """`work(shared, job)` for each job, in the jobs' order. Equal jobs are run once.

        Everything must pickle and `work` must open no file, since it may run on another machine. `shared`
        travels once to each worker. `threads` spares starting processes, for work that releases the GIL.
        """
        common = fingerprint((work, shared))
        keys = [fingerprint((common, job)) for job in jobs]
        distinct = dict(zip(keys, jobs, strict=True))
        done: dict[str, Any] = self._checkpoint.results(distinct) if self._checkpoint else {}
        self.resumed += len(done)
        left = {key: job for key, job in distinct.items() if key not in done}
        self.progress(name, len(done) / len(distinct) if left else 1)
        with closing(self._finished(partial(work, shared), left, threads)) as finished:
            for key, result in finished:
                done[key] = result
                if self._checkpoint:
                    self._checkpoint.add(key, result)
                self.progress(name, len(done) / len(distinct))
        return [done[key] for key in keys]

    def _finished(
        self, work: Callable[[Job], Result], jobs: dict[str, Job], threads: bool
    ) -> Generator[tuple[str, Result], None, None]:
        workers = min(self._workers, len(jobs))
        if self._cluster and jobs:
            return self._cluster.run(work, jobs)
        if workers <= 1:
            return ((key, work(job)) for key, job in jobs.items())
        return (in_threads if threads else in_processes)(work, jobs, workers)
