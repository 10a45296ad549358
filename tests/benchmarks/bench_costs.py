"""What each controller costs in closed loop on the public cases, and on periods outside their tests."""

import sys

from tests.benchmarks.cases import (
    EL_ESPINO,
    OUESSANT,
    RYE,
    SOLAR_HOME,
    VILLAGE,
    in_real_time,
    with_start_stop,
)
from tests.support import DATA

CONTROLLERS = ["hindsight", "mpc", "dp", "tuned-rule", "load-following"]
RUNS = {
    "village": lambda: VILLAGE.replay([*CONTROLLERS, "mpc:none", "classic", "cycle-charging"]),
    "village, start and stop only": lambda: VILLAGE.replay(CONTROLLERS, with_start_stop),
    "solar-home": lambda: SOLAR_HOME.replay(CONTROLLERS),
    "solar-home, January to June": lambda: SOLAR_HOME._replace(start="2012-01-01", end=None).replay(
        CONTROLLERS
    ),
    "rye": lambda: RYE.replay(["hindsight", "mpc", "dp", "load-following"]),
    "rye, cap held in real time": lambda: RYE.replay(
        ["hindsight", "mpc", "dp", "load-following"], in_real_time
    ),
    "ouessant": lambda: OUESSANT.replay(CONTROLLERS),
    "el-espino": lambda: EL_ESPINO.replay(CONTROLLERS),
}


def main(chosen):
    if not DATA.is_dir():
        sys.exit(f"These cases need the public data under {DATA}; set EMS_DATA")
    for name in chosen or RUNS:
        summary = RUNS[name]()
        print(f"{name}: {summary['days']:g} days, {summary['currency']}")
        for label, s in summary["controllers"].items():
            cost = f"{s['cost']:15,.2f} {s['cost'] / summary['days']:13,.4f} a day"
            bound = "proven" if s.get("proven_bound") else f"{s['above_hindsight']:.2%}"
            faults = f"{s['unserved_kwh']:g} kWh unserved, {s['failed_plans']} failed plans"
            print(f"  {label:15} {cost} {bound:>8} {s['fuel_l']:9,.0f} l  {faults}", flush=True)
        for asset, skill in summary["forecast_skill"].items():
            ratio = skill["error"] / skill["persistence_error"]
            print(f"  {asset}: {ratio:.2f} of persistence's error, {skill['coverage']:.0%} inside the band")


if __name__ == "__main__":
    main(sys.argv[1:])
