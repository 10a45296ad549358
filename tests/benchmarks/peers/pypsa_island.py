"""One-day plans of an island with several gensets in PyPSA. Runs in the peers' environment.

Each fuel curve is the line from its minimum load to its rating, and the battery ends as full as it began.
Reads the site and the days as JSON on standard input, and prints each plan with its CPU seconds.
"""

import json
import logging
import sys
import time
import warnings

import numpy as np
import pypsa

START_SOC = 0.6


def add_genset(network, genset, fuel_per_l):
    powers_kw, rates_l_per_h = np.transpose(genset["fuel_curve"])
    ends_kw = [genset["min_load_kw"], powers_kw[-1]]
    per_kwh, per_h = np.polyfit(ends_kw, fuel_per_l * np.interp(ends_kw, powers_kw, rates_l_per_h), 1)
    network.add(
        "Generator",
        genset["name"],
        bus="island",
        committable=True,
        p_nom=ends_kw[1],
        p_min_pu=ends_kw[0] / ends_kw[1],
        marginal_cost=per_kwh,
        stand_by_cost=per_h + genset["maintenance_per_h"],
        start_up_cost=genset["start_cost"],
        min_up_time=round(genset["min_run_min"] / 60),
        min_down_time=round(genset["min_rest_min"] / 60),
        up_time_before=0,
        down_time_before=24,
    )


def plan(site, day):
    network, battery, steps = pypsa.Network(), site["batteries"][0], len(day["load"])
    network.set_snapshots(range(steps))
    network.add("Bus", "island")
    network.add("Load", "load", bus="island", p_set=day["load"])
    network.add(
        "Generator", "renewables", bus="island", p_nom=1e4, p_max_pu=np.add(day["pv"], day["wind"]) / 1e4
    )
    for genset in site["gensets"]:
        add_genset(network, genset, site["prices"]["fuel_per_l"])
    wear_per_kwh = battery["replacement_cost"] / battery["ageing"]["throughput"]["lifetime_kwh"]
    capacity_kwh, losses = (
        battery["capacity_kwh"],
        (battery["charge_efficiency"], battery["discharge_efficiency"]),
    )
    start_kwh = (START_SOC - battery["min_soc"]) * capacity_kwh
    network.add(
        "StorageUnit",
        "battery",
        bus="island",
        p_nom=battery["max_discharge_kw"],
        max_hours=(1 - battery["min_soc"]) * capacity_kwh / battery["max_discharge_kw"],
        efficiency_store=losses[0],
        efficiency_dispatch=losses[1],
        marginal_cost=wear_per_kwh * (1 + 1 / np.prod(losses)),
        state_of_charge_initial=start_kwh,
        state_of_charge_set=[*[np.nan] * (steps - 1), start_kwh],
    )
    began = time.process_time()
    status, _ = network.optimize(
        solver_name="highs", io_api="direct", mip_rel_gap=1e-3, output_flag=False, threads=1
    )
    seconds = time.process_time() - began
    assert status == "ok"
    series = {
        "battery.power_kw": network.storage_units_t.p["battery"],
        "battery.soc": battery["min_soc"] + network.storage_units_t.state_of_charge["battery"] / capacity_kwh,
        "bus.unserved_kw": np.zeros(steps),
        "bus.spill_kw": np.zeros(steps),
    }
    for name in (genset["name"] for genset in site["gensets"]):
        series[f"{name}.power_kw"] = network.generators_t.p[name]
        series[f"{name}.running"] = network.generators_t.status[name].round()
    return {"seconds": seconds, "series": {label: values.tolist() for label, values in series.items()}}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    given = json.load(sys.stdin)
    print(json.dumps([plan(given["site"], day) for day in given["days"]]))
