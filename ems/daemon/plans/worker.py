"""The planner's process. It takes pickled requests on standard input, and answers on standard output."""

import ctypes
import os
import pickle
import signal
import sys
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ems.daemon.plans import VALUES_ONLY
from ems.planning.plan import Plan, PlanningError
from ems.planning.request import PlanRequest
from models.errors import InputError

if TYPE_CHECKING:
    from ems.planning.planner import Planner

_PR_SET_PDEATHSIG = 1


def _yield_to_the_daemon() -> None:
    """Give way on the processor, be the first to go when memory runs out, and never outlive it."""
    os.nice(5)
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        Path("/proc/self/oom_score_adj").write_text("500")


def _answer(planner: "Planner", request: PlanRequest) -> Plan | str:
    try:
        if VALUES_ONLY in sys.argv:
            planner.rehearse(request)
            return "no plan was asked for"
        return planner.plan(request)
    except (PlanningError, InputError) as error:
        return str(error)
    finally:
        # glibc keeps what the compiler and the solver have freed, unless it is asked.
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


def main() -> None:
    _yield_to_the_daemon()
    requests, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    # Whatever a library prints must not get among the answers.
    os.dup2(2, 1)
    from ems.daemon.plans.saving import RunningSaving
    from ems.planning.planner import Planner

    with suppress(EOFError, BrokenPipeError):
        site, options, record = pickle.load(requests)
        planner, saving = Planner(site, options), record and RunningSaving(site, record)
        while True:
            request = pickle.load(requests)
            with saving.paused(request.start_s) if saving else nullcontext():
                pickle.dump((_answer(planner, request), saving and saving.figures), answers)
                answers.flush()


if __name__ == "__main__":
    main()
