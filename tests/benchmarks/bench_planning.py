"""The planner's speed beside PyPSA, EMHASS and cold MILP solves, in CPU time and with the default settings.

Our times include the forecast and the check; the peers' do not. Arguments choose parts by name. `--all-cold`
solves all 120 quarter-hour problems cold, which takes up to an hour; otherwise a sample stands for them.
"""

import json
import subprocess
import sys
import time
import tracemalloc
from dataclasses import replace
from statistics import mean, median
from unittest.mock import patch

import numpy as np

from drivers.logfiles import read_log
from ems.planning import planner
from ems.planning.planner import Planner
from ems.planning.request import PlanOptions
from ems.replay.comparison import replay
from ems.replay.contenders import CONTENDERS
from ems.replay.loop import ClosedLoop, Setting
from ems.replay.single_plan import plan_once, request_at
from models.conditions import Conditions
from models.costs import account
from models.log_format import LogFormat
from models.state import initial_state
from models.timing import DAY_S, parse_time_s
from tests.benchmarks.cases import SOLAR_HOME, VILLAGE, league_case
from tests.benchmarks.literal_milp import solve_cold
from tests.support import DATA, ROOT

PEERS = ROOT / ".venv-peers" / "bin" / "python"
LOAD, PV = ("load", "demand_kw"), ("pv", "available_kw")


def timed(job, *arguments):
    began = time.process_time()
    return job(*arguments), time.process_time() - began


def peer(script, *arguments, given=None):
    done = subprocess.run(
        [PEERS, script, *arguments], input=json.dumps(given), capture_output=True, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def verdict(text, ratio, target):
    print(
        f"{text}: {ratio:,.1f} times faster (target {target}){'' if ratio >= target else '  MISSED'}",
        flush=True,
    )


def plan_seconds(case, controller, days):
    site, log = case.load()
    start_s = parse_time_s(case.start, site.timezone, "start")
    return seconds_of(site, log.between(log.start_s, start_s + days * DAY_S), start_s, controller)


def seconds_of(site, log, start_s, controller):
    """Of each plan in closed loop."""
    setting = Setting(site, log, start_s)
    contender, seconds = CONTENDERS[controller](setting), []

    def plan(request):
        made, cpu_s = timed(contender.plan, request)
        seconds.append(cpu_s)
        return made

    ClosedLoop(setting, replace(contender, plan=plan)).run_until(setting.conditions.end_s)
    return seconds


def sample_days(log, count):
    """Load and sun of days that begin at all hours."""
    firsts = np.linspace(14 * 24, len(log) - 24, count).astype(int)
    return [[log.series[point][first : first + 24].tolist() for point in (LOAD, PV)] for first in firsts]


def pypsa():
    theirs = median(
        peer(ROOT / "tests/benchmarks/peers/pypsa_village.py", given=sample_days(VILLAGE.load()[1], 21))
    )
    ours = median(plan_seconds(VILLAGE, "mpc", 30))
    verdict(f"village, 24 steps: mpc {1e3 * ours:.1f} ms, PyPSA {1e3 * theirs:.0f} ms", theirs / ours, 20)


def island():
    """Times are of plans in closed loop. Costs are of days that both know, priced by the same accounts."""
    site, log = league_case("island-three-gensets")
    start_s = log.end_s - 28 * DAY_S
    ours_s = median(seconds_of(site, log.between(log.start_s, start_s + 5 * DAY_S), start_s, "mpc"))
    # PyPSA has no reserve and no warm-up.
    instant = [genset.replace(start_delay_s=0, warm_up_s=0, cool_down_s=0) for genset in site.gensets]
    site = site.replace(gensets=instant, reserve=None)
    days = [log.between(first_s, first_s + DAY_S) for first_s in start_s + 3600 * np.arange(0, 640, 43)]
    given = {
        "site": site.model_dump(mode="json", include={"gensets", "batteries", "prices"}),
        "days": [{asset: values.tolist() for (asset, _), values in day.series.items()} for day in days],
    }
    answers = peer(ROOT / "tests/benchmarks/peers/pypsa_island.py", given=given)
    theirs_s = median(answer["seconds"] for answer in answers)
    verdict(
        f"island, 24 steps: mpc {1e3 * ours_s:.1f} ms, PyPSA {1e3 * theirs_s:.0f} ms", theirs_s / ours_s, 20
    )
    options, ours, theirs = PlanOptions(forecast="perfect", final_soc=0.6), [], []
    for day, answer in zip(days, answers, strict=True):
        plan = plan_once(site, day, options=options)
        series = {tuple(label.split(".")): np.array(values) for label, values in answer["series"].items()}
        ours.append(plan.cost)
        theirs.append(account(site, replace(plan.trace, series=series)).cost)
    ratios = np.divide(ours, theirs)
    spread = f"{ratios.min():.4f} to {ratios.max():.4f} on single days"
    print(f"  {len(days)} known days cost {sum(ours) / sum(theirs):.4f} of PyPSA's plans ({spread})")


def emhass():
    theirs = peer(DATA.parent / "peers/emhass_solar_home.py", "5")["plan_ms_median"] / 1e3
    for controller, target in (("mpc", 10), ("dp", 10)):
        ours = median(plan_seconds(SOLAR_HOME, controller, 5))
        verdict(
            f"solar-home, 48 steps: {controller} {1e3 * ours:.1f} ms, EMHASS {1e3 * theirs:.0f} ms",
            theirs / ours,
            target,
        )


def quarter_hour_days():
    """Thirty days of the village's five-minute load, with its hourly sun."""
    hourly = VILLAGE.load()[1]
    fine = read_log([DATA / "el-espino/Data_Espino_Thesis.csv"], LogFormat(unit="kW"))
    load = Conditions(fine.start_s, fine.step_s, {LOAD: fine.power_kw("Demand")})
    for day in range(15, 165, 5):
        edges_s = hourly.start_s + day * DAY_S + 900.0 * np.arange(97)
        yield Conditions(edges_s[0], 900, {LOAD: load.means(LOAD, edges_s), PV: hourly.means(PV, edges_s)})


def quarter_hours():
    site = VILLAGE.load()[0]
    site = site.replace(planning=site.planning.replace(step_min=15, longest_step_min=15))
    days = list(quarter_hour_days())
    whole = Conditions(
        days[0].start_s, 900, {point: np.concatenate([d.series[point] for d in days]) for point in (LOAD, PV)}
    )
    requests = [
        request_at(site, whole, whole.start_s + n * DAY_S, initial_state(site)) for n in range(len(days))
    ]
    for ageing in ("none", "drouilhet", "zhao", "copetti"):
        options = PlanOptions(ageing=ageing, forecast="perfect", final_soc=0.6)
        usual = Planner(site, options, whole)
        plans, seconds = zip(*(timed(usual.plan, request) for request in requests), strict=True)
        with patch.object(planner, "LEVELS_TO_A_FLOOR", 8001):
            thorough = Planner(site, options, whole)
        best = [
            min(thorough.plan(request).cost, plan.cost) for request, plan in zip(requests, plans, strict=True)
        ]
        cold_s = []
        for n in range(len(days)) if "--all-cold" in sys.argv else (7, 22):
            cost, cpu_s = solve_cold(days[n].series[LOAD], days[n].series[PV], 0.25, ageing)
            best[n] = min(best[n], cost)
            cold_s.append(min(cpu_s, 30))
        excess = [plan.cost / least - 1 for plan, least in zip(plans, best, strict=True)]
        slowest = f"slowest mpc {max(seconds):.2f} s, slowest of {len(cold_s)} cold {max(cold_s):.1f} s"
        verdict(f"96 steps, {ageing}: {slowest}", max(cold_s) / max(seconds), 5)
        above = f"{mean(excess):.3%} on average, {max(excess):.3%} at worst"
        print(f"  above the best known: {above} (target 0.5 %){'  MISSED' * (max(excess) > 0.005)}")


def year():
    site, half = VILLAGE.load()
    log = replace(half, series={point: np.resize(values, 8760) for point, values in half.series.items()})

    def run(hours):
        return replay(site, log, ["dp"], end_s=log.start_s + 3600 * hours)

    run(48)
    (_, tenth_s), (_, year_s) = timed(run, 876), timed(run, 8760)
    cold_s = mean(solve_cold(*day, 1.0, "drouilhet", final_kwh=34.5)[1] for day in sample_days(half, 20))
    verdict(
        f"a year, hourly: dp {year_s:.0f} s, 8,760 cold solves at {cold_s:.2f} s", 8760 * cold_s / year_s, 50
    )
    print(f"a log ten times as long: {year_s / tenth_s:.1f} times the time (target at most 12)")
    # Both runs are long enough to fill the forecasts' history, which has a fixed size.
    peaks, results = [], []
    for hours in (2200, 4400):
        tracemalloc.start()
        trace = run(hours).runs["dp"].trace
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        results.append(sum(values.nbytes for values in (trace.time_s, trace.hours, *trace.series.values())))
    peak_mb, result_mb = np.diff([peaks, results]).ravel() / 1e6
    print(f"  peak memory grows by {peak_mb:.2f} MB; the result by {result_mb:.2f} MB")


if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"These cases need the public data under {DATA}; set EMS_DATA")
    named = [argument for argument in sys.argv[1:] if not argument.startswith("-")]
    for part in (pypsa, island, emhass, quarter_hours, year):
        if not named or part.__name__ in named:
            part()
