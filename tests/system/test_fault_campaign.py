"""A short run of the campaign, and proof that each of its checks can fail."""

import sqlite3
from unittest.mock import Mock

import pytest

from drivers.record import RECORD_FILE
from ems.control import controller
from ems.control.guard import Guard
from ems.control.sequence import GensetSequence
from tests.campaign.episode import Episode
from tests.campaign.sites import KINDS


def broken(episode, watch=None):
    return {kind for kind, _, _ in episode.run(watch)}


@pytest.mark.parametrize("kind", KINDS)
def test_no_load_limit_or_record_is_lost(kind, tmp_path):
    assert Episode(kind, 0, 10, tmp_path).run() == []


def test_a_guard_that_starts_no_genset_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr(Guard, "_cover_demand", lambda *_: None)
    episode = Episode("start-stop", 0, 2, tmp_path)
    monkeypatch.setattr(episode, "_plan", Mock(side_effect=TimeoutError))
    episode.plant.batteries[0].soc = 0.1
    episode.plant.conditions.series["pv", "available_kw"][:] = 0
    assert broken(episode) == {"load", "limit"}


def test_a_setpoint_beyond_its_limit_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr(controller, "dispatch", lambda *_: {("diesel", "setpoint_kw"): 46.0})
    assert "limit" in broken(Episode("setpoint", 0, 1, tmp_path))


def test_a_cold_engine_under_load_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr(GensetSequence, "is_online", GensetSequence.is_asked)
    episode = Episode("setpoint", 0, 1, tmp_path)
    episode.plant.batteries[0].soc = 0.05
    episode.plant.conditions.series["pv", "available_kw"][:] = 0
    assert any("warming up" in text for _, _, text in episode.run())


def test_a_lost_record_is_caught(tmp_path):
    def lose_one(episode):
        if episode.cycles == 20:
            database = sqlite3.connect(tmp_path / RECORD_FILE)
            database.executescript("DELETE FROM entries WHERE id = 1")
            database.close()

    assert broken(Episode("setpoint", 0, 1, tmp_path), lose_one) == {"record"}
