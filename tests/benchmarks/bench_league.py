"""Six kinds of site on the plant that is not ideal: each controller's cost, and CPU time beside release 0.1.

Arguments choose sites by name. `--no-release` leaves out the release's replays, which take half the time.
"""

import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from tempfile import TemporaryDirectory

from tests.benchmarks.cases import league_script
from tests.support import DATA, EMS, ROOT

RELEASE = "728e9d5"
CONTROLLERS = ("mpc", "dp", "tuned-rule", "load-following", "hindsight")


def replayed(name, controllers, source):
    """By the code in the folder `source`."""
    league = league_script()
    site, log, *window = league.CASES[name]
    os.environ["PYTHONPATH"] = str(source)
    return league.replay(site, log(), *window, controllers)


def compile_kernels(source):
    with TemporaryDirectory() as out:
        demo = [*EMS, "demo", "--days", "1", "--controller", "mpc,tuned-rule", "--out", out]
        subprocess.run(demo, cwd=source, capture_output=True, check=True)


def shown(name, results, released):
    ours = results["mpc"]
    print(f"{name}: mpc loses {ours['unserved_kwh']:.2f} kWh, and plans in {ours['plan_ms_median']:.0f} ms")
    rows = results | ({"mpc of 0.1": released["mpc"]} if released else {})
    for label, figures in rows.items():
        cost, ratio = figures["fair_cost"], ours["fair_cost"] / figures["fair_cost"]
        print(
            f"  {label:15} {cost:10,.1f}  mpc is {ratio:.4f} of it  {figures['cpu_s']:5.0f} CPU-s", flush=True
        )


def main(names, beside_release):
    if not (DATA.parent / "league").is_dir():
        sys.exit(f"The league needs its sites beside the data under {DATA}; set EMS_DATA")
    names = names or list(league_script().CASES)
    with TemporaryDirectory() as release, ProcessPoolExecutor(2) as pool:
        if beside_release:
            archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
            subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
        list(pool.map(compile_kernels, [ROOT, *[release] * beside_release]))
        jobs = {
            name: (
                pool.submit(replayed, name, CONTROLLERS, ROOT),
                pool.submit(replayed, name, ["mpc"] * beside_release, release),
            )
            for name in names
        }
        for name, (ours, released) in jobs.items():
            shown(name, ours.result(), released.result())
    mpc_s, hindsight_s = (
        sum(job.result()[c]["cpu_s"] for job, _ in jobs.values()) for c in ("mpc", "hindsight")
    )
    print(f"hindsight takes {hindsight_s / mpc_s:.2f} of mpc's CPU time")
    if beside_release:
        released_s = sum(job.result()["mpc"]["cpu_s"] for _, job in jobs.values())
        print(
            f"mpc takes {mpc_s / released_s:.2f} of release 0.1's: {mpc_s:.0f} s against {released_s:.0f} s"
        )


if __name__ == "__main__":
    main([word for word in sys.argv[1:] if not word.startswith("-")], "--no-release" not in sys.argv)
