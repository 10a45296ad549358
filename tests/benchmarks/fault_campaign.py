"""Seeded faults against the daemon, on each kind of site. tests/campaign/oracle.py says what counts as wrong."""

import argparse
import logging
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.campaign.episode import CYCLE_S, Episode
from tests.campaign.sites import KINDS

FAULTS_PER_EPISODE = 40


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1100, help="at least this many")
    parser.add_argument("--seed", type=int, default=0, help="of the first round")
    parser.add_argument("--reckless", action="store_true", help="never use the real planner")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    families, energy_kwh, violations, totals = Counter(), Counter(), Counter(), Counter()
    seed = options.seed
    while families.total() < options.faults:
        for kind in KINDS:
            optimises = seed % 4 == 1 and not options.reckless
            with tempfile.TemporaryDirectory() as folder:
                episode = Episode(kind, seed, FAULTS_PER_EPISODE, Path(folder), optimises)
                for broken, at_s, text in episode.run():
                    violations[broken] += 1
                    print(f"VIOLATION {kind}, seed {seed}, at {at_s:.0f} s: {text}", flush=True)
            families.update(fault.family for fault in episode.faults)
            energy_kwh.update(episode.oracle.energy_kwh)
            totals.update(cycles=episode.cycles, entries=len(episode.acknowledged))
        seed += 1
    print(f"{families.total():,} faults: " + ", ".join(f"{name} {n}" for name, n in families.most_common()))
    print(
        f"{totals['cycles'] * CYCLE_S / 3600:,.0f} simulated hours on {len(KINDS)} kinds of site, "
        f"{totals['entries']:,} acknowledged entries, {time.process_time():.0f} s of CPU"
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
