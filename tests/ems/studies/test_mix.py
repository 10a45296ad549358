"""Cases A and B are Celis's (2018), recomputed. Case C is small enough to check by hand."""

from itertools import combinations

import numpy as np
import pytest
from pytest import approx

from ems.studies import load_study, run_study
from ems.studies.mix import linear
from ems.studies.mix.curve import Slices
from ems.studies.mix.programme import Programme
from ems.studies.mix.screening import envelope, generator_lines, storage_line
from tests.ems.studies.helpers import changed, result_of, summary_of, titles


def ratings(model):
    return [one["capacity_mw"] for one in model["technologies"]]


def iteration(name, number, scenario="teaching"):
    rows = result_of(name).summary["iterations"]
    return [row for row in rows if (row["iteration"], row["scenario"]) == (number, scenario)]


def mix_after(row):
    return [value for key, value in row.items() if key.endswith(" MW")]


def test_a_generators_alone():
    corners = envelope(generator_lines(load_study("mix-teaching").generators))
    assert [hours for hours, _ in corners] == [0, 1750, 6200]
    (start,) = iteration("mix-teaching", 0)
    assert mix_after(start) == approx([4258, 12_582, 11_613, 0, 0, 0])
    assert start["cost"] == approx(10_483.392e6, abs=500)


def test_a_optimum():
    (model,) = result_of("mix-teaching").summary["models"]
    assert ratings(model) == approx([9700.2, 3439.2, 7549.5, 1904.1, 1796.6, 4063.5], abs=0.05)
    assert ratings(model) == approx([9700, 3441, 7549, 1905, 1795, 4065], abs=2)
    assert (model["cost"], model["cost_without_storage"]) == approx((10_385.839e6, 10_483.392e6), abs=500)


def test_a_first_iteration():
    moves = iteration("mix-teaching", 1)
    assert [move["configuration"].split(" of ")[0] for move in moves] == ["high expansion"] * 2 + [
        "low expansion"
    ]
    assert [move["k"] for move in moves] == approx([1, 1, 0.43], abs=0.005)
    assert [move["k_prime"] for move in moves] == approx([0.8, 0.7, 1])
    assert [move["r"] for move in moves] == approx([-8860, -20_423, -17_614], abs=0.5)
    assert [move["step_mw"] for move in moves] == [None, approx(2904), None]
    assert mix_after(moves[0]) == approx([7162, 7645.2, 10_741.8, 0, 2904, 0])
    assert moves[0]["cost"] == approx(10_424.083e6, abs=500)


def test_a_single_moves_stall_and_a_joint_move_finishes():
    stalled, (joint,) = iteration("mix-teaching", 5), iteration("mix-teaching", 6)
    assert mix_after(stalled[0])[3:] == approx([1520.9, 2904.0, 3607.5], abs=0.05)
    assert min(move["r"] for move in stalled) > 0
    assert joint["configuration"] == "joint move"
    assert stalled[0]["cost"] - joint["cost"] == approx(10_000, rel=0.01)


def test_a_later_published_prices_appear_on_our_path_too():
    assert [move["r"] for move in iteration("mix-teaching", 3)[:2]] == approx([-530, -1935], abs=0.5)
    assert [move["r"] for move in iteration("mix-teaching", 5)[1:]] == approx([9, 252], abs=0.5)


@pytest.mark.parametrize(
    ("scenario", "lignite", "ccgt", "lithium", "hours", "millions"),
    [
        ("60 equal", 3300.0, 8312.0, 0, 0, 7064.038),
        ("70 equal", 1912.3, 8623.7, 981, 4.00, 6194.458),
        ("80 equal", 357.7, 8460.3, 2809, 3.71, 5340.211),
        ("60 free", 3754.5, 5618.5, 2966, 3.69, 7240.804),
        ("70 free", 2065.9, 7721.1, 2710, 2.86, 6485.062),
        ("80 free", 902.0, 8556.1, 4470, 2.82, 5587.915),
    ],
)
def test_b_chile(scenario, lignite, ccgt, lithium, hours, millions):
    (model,) = (row for row in result_of("mix-chile").summary["models"] if row["scenario"] == scenario)
    assert ratings(model) == approx([lignite, 0, ccgt, 0, 0, lithium, 0, 0], abs=0.05)
    assert (model["technologies"][5]["duration_h"] or 0) == approx(hours, abs=0.005)
    assert model["cost"] == approx(millions * 1e6, abs=500)


def test_b_lithium_against_the_combined_cycle():
    study = load_study("mix-chile")
    assert storage_line(study.stores[0], 105).crossing_h(generator_lines(study.generators)[2]) == approx(
        1444.7, abs=0.05
    )
    assert iteration("mix-chile", 1, "60 equal")[0]["r"] == approx(1211, abs=0.5)
    entry = iteration("mix-chile", 1, "70 equal")[0]
    assert (entry["r"], entry["k"] * entry["step_mw"]) == approx((-152_089, 85), abs=0.5)


@pytest.mark.parametrize("scale", [1, 1e-3])
@pytest.mark.parametrize(
    ("ends", "ccgt", "cost"), [("half-full", 8.62, 5_033_950.6), ("cyclic", 7.24, 4_917_354.4)]
)
def test_c_one_day_in_order(ends, ccgt, cost, scale):
    changes = {
        "demand": {"values": np.repeat([4, 0, 5, 10], 6).tolist(), "scale": scale},
        "solar.values": np.repeat([0, 1, 0, 0], 6).tolist(),
        "wind": None,
        "scenario": [{"solar_mw": 3 * scale}],
        "storage.1": None,
        "models": {"block_count": 4, "ends": ends},
    }
    *curves, chronological = summary_of("mix-hourly", changes)["models"]
    for model, (its_ccgt, its_cost) in zip(
        [chronological, *curves], [(ccgt, cost), *3 * [(7.24, 4_917_354.4)]], strict=True
    ):
        assert np.divide(ratings(model), scale) == approx([0, its_ccgt, 0, 3], abs=1e-6)
        assert model["technologies"][3]["energy_mwh"] / scale == approx(16.56)
        assert model["cost"] / scale == approx(its_cost, abs=0.05)


def test_free_blocks_beat_every_other_staircase():
    curve = Slices.in_order(np.random.default_rng(1).normal(size=12).round(1)).duration_curve()

    def error(blocks):
        return curve.hours @ curve.level_mw**2 - blocks.hours @ blocks.level_mw**2

    others = (curve.means_between(np.array([0, *cuts, 8760])) for cuts in combinations(curve.reach_h[:-1], 3))
    assert error(curve.free_blocks(4)) == approx(min(map(error, others)))
    assert error(curve.free_blocks(4)) < error(curve.equal_blocks(4))


@pytest.mark.parametrize("ends", [None, "cyclic"])
def test_both_solvers_agree_and_prices_repay_the_cost(ends, monkeypatch):
    study, load = load_study("mix-hourly"), Slices.in_order(np.random.default_rng(2).normal(3, 4, 72))
    programme = Programme(study.generators, study.stores, load, ends)
    by_simplex = programme.solve()
    monkeypatch.setattr(linear, "LARGE", 0)
    monkeypatch.delattr(linear, "linprog")
    for mix in (by_simplex, programme.solve()):
        assert mix.capacity_mw == approx(by_simplex.capacity_mw, abs=1e-4)
        assert mix.price_per_mwh @ (load.level_mw * load.hours) == approx(by_simplex.cost, rel=1e-6)


def test_hourly_data_set_the_models_side_by_side():
    result = result_of("mix-hourly")
    models = result.summary["models"][:4]
    assert [model["model"] for model in models] == [
        "equal blocks",
        "free blocks",
        "full curve",
        "chronological",
    ]
    assert models[0]["gap_pct"] < models[2]["gap_pct"] < models[3]["gap_pct"] == 0
    study = load_study("mix-hourly")
    solar, wind, demand = (np.mean(one.values) for one in (study.solar, study.wind, study.demand))
    assert (models[0]["solar_mw"] * solar + models[0]["wind_mw"] * wind) / demand == approx(0.8)
    assert models[0]["solar_mw"] / models[0]["wind_mw"] == approx(1.86)
    assert "chronological" in result.answer
    assert any("below the hourly peak" in warning for warning in result.report.warnings)
    for title in (
        "screening curves",
        "iteration 1",
        "Capacity by scenario",
        "guess of cycles",
        "price of each",
    ):
        assert title in titles(result)


def test_thousands_of_hours_of_storage_get_a_warning():
    assert "ESS1 3,942 h" in result_of("mix-teaching").report.warnings[-1]


def test_a_mix_with_no_storage_or_no_load():
    assert summary_of("mix-teaching", {"storage": None})["answer"].endswith("no storage pays.")
    assert run_study(changed("mix-teaching", {"scenario.0.slices": [[-5, 8760]]})).answer.startswith(
        "Build nothing"
    )
