"""Screening 1,000 Ouessant designs against Microgrids.py: operation and economics, on one core each."""

import json
import subprocess
import sys
import time
from pathlib import Path

from ems.studies.sizing import project_of
from ems.studies.sizing.search import screen_all
from ems.sweep import Sweep
from tests.ems.studies.ouessant import LOG, ouessant_study
from tests.support import DATA, ROOT

TARGET_RATIO, TARGET_ERROR = 5, 0.005


def screened(study):
    project = project_of(study)
    started_s = time.process_time()
    return screen_all(project, study.search, study.limits, Sweep(workers=1)), time.process_time() - started_s


def main():
    if not (DATA / LOG).exists():
        print(f"Skipped: {LOG} is not under {DATA}; set EMS_DATA")
        return True
    screened(ouessant_study(DATA / LOG))  # This compiles the screen, or loads it from Numba's cache.
    steps = range(1, 11)
    ranges = {"pv": [600 * n for n in steps], "wind": [300 * n for n in steps]}
    ours, ours_s = screened(ouessant_study(DATA / LOG, battery=[1000 * n for n in steps], **ranges))
    command = [ROOT / ".venv-peers/bin/python", Path(__file__).with_name("peer_microgrids.py"), DATA / LOG]
    designs = json.dumps([one.sizes for one in ours])
    peer = json.loads(
        subprocess.run(command, input=designs, stdout=subprocess.PIPE, text=True, check=True).stdout
    )
    ratio = peer["seconds"] / ours_s
    error = max(abs(one.npc / npc - 1) for one, npc in zip(ours, peer["npc"], strict=True))
    print(f"{len(ours):,} designs: {ours_s:.2f} CPU-s, against {peer['seconds']:.1f} for Microgrids.py")
    print(f"  {ratio:.1f} times faster (target {TARGET_RATIO})")
    print(f"  net present costs differ by at most {error:.3%} (target {TARGET_ERROR:.1%})")
    return ratio >= TARGET_RATIO and error <= TARGET_ERROR


if __name__ == "__main__":
    sys.exit(not main())
