"""Seeded faults against the daemon, on each kind of site. tests/campaign/oracle.py is the judge."""

import argparse
import logging
import math
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

from tests.campaign.episode import CYCLE_S, Episode
from tests.campaign.sites import KINDS

FAULTS_PER_EPISODE = 40


def run_episode(job):
    seed, kind, reckless = job
    logging.disable(logging.WARNING)
    began_s, optimises = time.process_time(), seed % 4 == 1 and not reckless
    with tempfile.TemporaryDirectory() as folder:
        episode = Episode(kind, seed, FAULTS_PER_EPISODE, Path(folder), optimises)
        violations = episode.run()
    totals = {
        "cycles": episode.cycles,
        "entries": len(episode.acknowledged),
        "cpu_s": time.process_time() - began_s,
    }
    return violations, [fault.family for fault in episode.faults], episode.oracle.energy_kwh, totals


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1100, help="at least this many")
    parser.add_argument("--seed", type=int, default=0, help="of the first round")
    parser.add_argument("--reckless", action="store_true", help="never use the real planner")
    options = parser.parse_args()
    families, energy_kwh, violations, totals = Counter(), Counter(), Counter(), Counter()
    rounds = math.ceil(options.faults / FAULTS_PER_EPISODE / len(KINDS))
    jobs = list(product(range(options.seed, options.seed + rounds), KINDS, [options.reckless]))
    with ProcessPoolExecutor() as pool:
        for (seed, kind, _), (found, *counts) in zip(jobs, pool.map(run_episode, jobs), strict=True):
            print(f"seed {seed}, {kind}: {'FAILED' if found else 'ok'}", flush=True)
            for broken, at_s, text in found:
                violations[broken] += 1
                print(f"  at {at_s:.0f} s: {text}", flush=True)
            for total, count in zip((families, energy_kwh, totals), counts, strict=True):
                total.update(count)
    print(f"{families.total():,} faults: " + ", ".join(f"{name} {n}" for name, n in families.most_common()))
    print(
        f"{totals['cycles'] * CYCLE_S / 3600:,.0f} simulated hours on {len(KINDS)} kinds of site, "
        f"{totals['entries']:,} acknowledged entries, {totals['cpu_s']:.0f} s of CPU"
    )
    demand_kwh = energy_kwh["demand"]
    print(f"Of {demand_kwh:,.0f} kWh of demand, lost:")
    for verdict in ("unavoidable", "response", "unseen", "relay", "violation"):
        print(f"  {verdict:12}{energy_kwh[verdict]:8.1f} kWh  {energy_kwh[verdict] / demand_kwh:.2%}")
    print(
        "Violations: "
        + ", ".join(f"{kind} {violations[kind]}" for kind in ("load", "limit", "record", "crash"))
    )
    return 1 if violations else 0


if __name__ == "__main__":
    sys.exit(main())
