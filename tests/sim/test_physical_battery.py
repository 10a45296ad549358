import numpy as np
import pytest

from sim.physical_battery import PhysicalBattery
from tests.battery_rig import SERIES, bank


def run_flat_out(plant, charging, hours, steps):
    energy_kwh, voltages_v = 0.0, []
    for _ in range(steps):
        charge_kw, discharge_kw = plant.limits_kw(hours)
        power_kw = -charge_kw if charging else discharge_kw
        voltages_v.append(plant.sense(power_kw).get("voltage_v"))
        plant.advance(power_kw, hours)
        energy_kwh += abs(power_kw) * hours
    return energy_kwh, voltages_v


@pytest.mark.parametrize("seed", range(10))
def test_huatacondos_bank_gives_its_rating_across_the_window(seed):
    assert bank().cells.bank(150).capacity_ah == pytest.approx(260, abs=0.5)
    for soc in (0.23, 0.5, 1):
        assert PhysicalBattery(bank(), soc, seed).limits_kw(1 / 60)[1] == 40


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize("hours", [1 / 60, 1])
def test_it_fills_under_the_ceiling_and_empties_to_the_cut_off(name, hours):
    battery = bank(name)
    model, series, plant = battery.cells.model, battery.cells.series, PhysicalBattery(battery, 0.3, 1)
    _, charging_v = run_flat_out(plant, True, hours, round(14 / hours))
    assert plant.soc > 0.999
    assert max(charging_v) < 1.003 * series * model.max_v
    _, discharging_v = run_flat_out(plant, False, hours, round(8 / hours))
    assert plant.soc < 0.1 < battery.min_soc
    assert min(discharging_v) > 0.997 * series * model.min_v


@pytest.mark.parametrize("battery", [bank(), bank("nmc"), bank().replace(cells=None)])
def test_a_round_trip_loses_energy(battery):
    plant, taken_kwh = PhysicalBattery(battery, 0.4, 2), 20 * 2
    for _ in range(120):
        plant.advance(-20, 1 / 60)
    given_kwh = 0.0
    while plant.soc > 0.4:
        plant.advance(20, 1 / 600)
        given_kwh += 20 / 600
    assert 0.78 < given_kwh / taken_kwh < 0.995


def test_the_step_hardly_matters():
    fine, coarse = PhysicalBattery(bank(), 0.8, 3), PhysicalBattery(bank(), 0.8, 3)
    coarse.advance(30, 1)
    for _ in range(3600):
        fine.advance(30, 1 / 3600)
    assert fine.soc == pytest.approx(coarse.soc, abs=0.002)


@pytest.mark.parametrize("battery", [bank(), bank().replace(cells=None)])
def test_it_stops_at_max_soc(battery):
    plant = PhysicalBattery(battery.replace(max_soc=0.8), 0.6, 0)
    run_flat_out(plant, True, 0.25, 20)
    assert plant.soc == pytest.approx(0.8)
    assert plant.limits_kw(0.25)[0] == pytest.approx(0, abs=1e-6)


def test_the_sensors_show_the_power_with_an_offset_and_the_monitor_drifts():
    plant = PhysicalBattery(bank(), 0.6, 4)
    shown = plant.sense(25)
    assert shown["voltage_v"] * shown["current_a"] / 1000 == pytest.approx(25, rel=0.03)
    assert 0.1 < abs(np.mean([plant.sense(0)["current_a"] for _ in range(200)])) < 0.45
    for _ in range(100):
        plant.advance(0, 1)
    assert abs(plant.sense(0)["soc"] - plant.soc) > 0.04


def test_without_cells_it_shows_only_a_rounded_soc():
    assert PhysicalBattery(bank().replace(cells=None), 0.61234, 0).sense(5) == {"soc": 0.612}
