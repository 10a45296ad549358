"""Jobs on a Dask cluster. Inputs and results travel over its connections, so no disk is shared."""

import logging
import operator
import pickle
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from ems.sweep.local import Finished
from models.errors import InputError

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 120


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'microgrid-ems[cluster]'") from None
        # The client logs pages of tracebacks for failures that we report in a sentence.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        self._label = f"--scheduler {address}"
        try:
            self._client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            advice = "Start one with `dask scheduler`, and give its address as tcp://HOST:PORT"
            raise InputError(f"{self._label}: no scheduler answers ({error}). {advice}") from None

    def close(self) -> None:
        self._client.close()

    def run(self, work: Callable[[Any], Any], jobs: dict[str, Any]) -> Finished:
        from distributed import KilledWorker, as_completed

        try:
            self._client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
            # A task can be redone when the worker that holds it dies; scattered data cannot. Bytes keep
            # Dask from rebuilding the containers in a job, and the scheduler from needing our package.
            held = self._client.submit(pickle.loads, pickle.dumps(partial(_run_pickled, work)), pure=False)
            keys = {
                self._client.submit(operator.call, held, pickle.dumps(job), pure=False): key
                for key, job in jobs.items()
            }
            for future in as_completed(keys, loop=self._client.loop):
                yield keys[future], future.result()
        except ModuleNotFoundError as error:
            raise InputError(f"{self._label}: {error}. Install microgrid-ems on every worker") from None
        except (KilledWorker, CancelledError, OSError) as error:
            advice = "Check the scheduler and its workers, then run the same command again to resume"
            raise InputError(f"{self._label}: the cluster failed ({error}). {advice}") from None


def _run_pickled(work: Callable[[Any], Any], job: bytes) -> Any:
    return work(pickle.loads(job))
