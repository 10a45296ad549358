"""One-day plans of the village in PyPSA, as far as it can express them. Runs in the peers' environment.

It has no charge taper, no wear that grows with power and no fuel curve with corners, so its problem is the
easier one. Reads days as JSON on standard input, and prints the CPU seconds of each plan.
"""

import json
import logging
import sys
import time
import warnings

import pypsa

ONE_WAY = 0.93 * 0.95


def plan(load_kw, pv_kw):
    network = pypsa.Network()
    network.set_snapshots(range(len(load_kw)))
    network.add("Bus", "village")
    network.add("Load", "load", bus="village", p_set=[kw + 0.3 for kw in load_kw])
    network.add(
        "Generator", "pv", bus="village", p_nom=60, p_max_pu=[kw / 60 for kw in pv_kw], marginal_cost=-10
    )
    network.add("Generator", "unserved", bus="village", p_nom=100, marginal_cost=2000)
    engine = {
        "p_nom": 120,
        "p_min_pu": 5 / 120,
        "marginal_cost": 182,
        "stand_by_cost": 640,
        "start_up_cost": 2000,
    }
    network.add("Generator", "genset", bus="village", committable=True, up_time_before=0, **engine)
    losses = {"efficiency_store": ONE_WAY, "efficiency_dispatch": ONE_WAY, "marginal_cost": 123.6}
    size = {"p_nom": 40, "max_hours": 115.5 / 40, "state_of_charge_initial": 55.5}
    network.add("StorageUnit", "battery", bus="village", **size, **losses)
    began = time.process_time()
    status, _ = network.optimize(
        solver_name="highs", io_api="direct", mip_rel_gap=1e-3, output_flag=False, threads=1
    )
    assert status == "ok"
    return time.process_time() - began


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    print(json.dumps([plan(*day) for day in json.load(sys.stdin)]))
