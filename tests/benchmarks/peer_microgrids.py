"""Run by the peers' Python: Ouessant at the sizes on standard input, by Microgrids.py."""

import json
import sys
import time

import microgrids as mgs
import numpy as np


def main():
    load_kw, pv_w, wind_m_s = np.loadtxt(sys.argv[1], delimiter=",", skiprows=2, usecols=(1, 2, 4)).T
    wind_share = mgs.WindPower.capacity_from_wind(1.059 * wind_m_s, 900e3 / (np.pi * 26**2), 0.521, 25.0, 3.1)
    designs, costs = json.load(sys.stdin), []
    started_s = time.process_time()
    for sizes in designs:
        grid = mgs.Microgrid(
            mgs.Project(25, 0.05, 1.0),
            load_kw,
            mgs.DispatchableGenerator(sizes["genset"], 0.0, 0.24, 1.0, 400.0, 0.02, 15_000.0),
            mgs.Battery(sizes["battery"], 350.0, 10.0, 15.0, 3000.0),
            {
                "pv": mgs.Photovoltaic(sizes["pv"], pv_w / 1000, 1200.0, 20.0, 25.0, 1.0),
                "wind": mgs.WindPower(sizes["wind"], wind_share, 3500.0, 100.0, 25.0),
            },
        )
        costs.append(mgs.sim_economics(grid, mgs.sim_operation(grid)).npc)
    json.dump({"seconds": time.process_time() - started_s, "npc": costs}, sys.stdout)


if __name__ == "__main__":
    main()
