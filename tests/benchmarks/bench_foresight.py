"""How much of `mpc`'s distance from hindsight comes from not knowing the future.

It is told the true load, the true sun, or both. Arguments name league sites; the default is the shop.
"""

import sys
from unittest.mock import patch

import numpy as np

from ems.forecast.futures import SiteForecaster
from ems.replay.comparison import replay
from models.timing import DAY_S
from tests.benchmarks.cases import league_case, league_script
from tests.support import DATA


def fair_cost(name, controller, told=()):
    league, (site, log) = league_script(), league_case(name)
    *_, days, full_worth = league.CASES[name]
    guessed = SiteForecaster._futures_of

    def futures_of(forecaster, point, seen, edges_s):
        futures = guessed(forecaster, point, seen, edges_s)
        true = log.means(point, edges_s)
        return np.where(np.isnan(true), futures, true) if point[0] in told else futures

    with patch.object(SiteForecaster, "_futures_of", futures_of):
        done = replay(site, log, [controller], start_s=log.end_s - days * DAY_S, soc=league.START_SOC)
    figures = done.summary["controllers"][controller]
    return figures["cost"] + (league.START_SOC - figures["final_soc"]) * full_worth


if __name__ == "__main__":
    if not (DATA.parent / "league").is_dir():
        sys.exit(f"This needs the league's sites beside the data under {DATA}; set EMS_DATA")
    for name in sys.argv[1:] or ["shop-weak-grid"]:
        print(f"{name}: hindsight {(best := fair_cost(name, 'hindsight')):,.1f}")
        for told in ((), ("load",), ("pv",), ("load", "pv")):
            cost, words = fair_cost(name, "mpc", told), " and ".join(told) or "nothing"
            print(f"  mpc, told {words}: {cost:,.1f}, {cost / best - 1:.1%} above", flush=True)
