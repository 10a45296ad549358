"""The daemon against real InfluxDB, VictoriaMetrics and mosquitto."""

import json
import re
from contextlib import closing
from pathlib import Path
from urllib.request import urlopen

import jinja2
import pytest

from drivers.mqtt.connection import MqttConnection
from drivers.site_log import read_conditions
from models.errors import InputError
from sim.synthetic import synthetic_conditions
from tests.daemon_rig import START_S, Rig, plan_to, site_with
from tests.servers import Influxd, Mosquitto, VictoriaMetrics
from tests.support import ROOT, wait_for

AWKWARD = 'El Niño, "bajo" = it\'s'


def forwarding_rig(server, name="rig"):
    tables = (
        "[[pv]]\nrated_kw = 9",
        "[fuel_tank]\ncapacity_l = 900",
        f'[telemetry.influx]\nurl = "{server.url}"',
    )
    site = site_with(*tables).replace(name=name)
    site = site.replace(telemetry=site.telemetry.replace(commit_s=300))

    def plan(request):
        made = plan_to(request, run=False)
        made.trace.series["battery", "soc"] = made.trace.hours / 2
        return made

    return Rig(site, plan=plan, conditions=synthetic_conditions(site, START_S, 1))


@pytest.mark.parametrize("kind", [Influxd, VictoriaMetrics])
def test_forwarding_catches_up_after_an_outage_and_a_restart_and_can_be_replayed(kind, tmp_path):
    with kind(tmp_path) as server:
        rig = forwarding_rig(server, AWKWARD)
        rig.run(20)
        server.stop()
        rig.run(90)
        assert "entries wait" in rig.alarms["influx_behind"].text
        rig.start()
        rig.run(5)
        server.start()
        rig.run(15)
        assert "influx_behind" not in rig.alarms
        rig.stop()
        kept = {1000 * entry.time_s: entry.body["load.power_kw"] for entry in rig.entries("readings")}

        def arrived():
            if kind is Influxd:
                return dict(server.series("SELECT power_kw FROM readings WHERE asset = 'load'")[0]["values"])
            found = server.series('readings_power_kw{asset="load"}')
            return {
                t: value for one in found for t, value in zip(one["timestamps"], one["values"], strict=True)
            }

        wait_for(lambda: len(arrived()) >= len(kept), "the points to be searchable")
        assert arrived() == pytest.approx(kept)
        own = read_conditions(rig.site, [rig.folder])
        copied = read_conditions(rig.site, [Path(server.url)])
        assert (copied.start_s, copied.series.keys()) == (own.start_s, own.series.keys())
        for point, values in own.series.items():
            assert copied.series[point] == pytest.approx(values), point
        with pytest.raises(InputError, match="no steps of a site 'other'"):
            read_conditions(rig.site, [Path(f"{server.url}/ems?site=other")])
    with pytest.raises(InputError, match="cannot reach"):
        read_conditions(rig.site, [Path(server.url)])


def test_every_query_of_the_dashboard_finds_data_and_a_refused_point_blocks_nothing(tmp_path):
    dashboard = json.loads((ROOT / "config/grafana/microgrid-ems.json").read_text())
    with Influxd(tmp_path) as server:
        rig = forwarding_rig(server)
        rig.run(6)
        urlopen(f"{server.url}/write?db=ems&precision=s", b'actions minutes="five" %d' % START_S).close()
        rig.act("run", minutes=5)
        rig.act("auto")
        rig.run(15)
        assert "field type conflict" in rig.alarms["influx_lost"].text
        rig.stop()
        queries = [target["query"] for panel in dashboard["panels"] for target in panel["targets"]]
        for query in (*queries, dashboard["templating"]["list"][1]["query"]):
            query = query.replace("$timeFilter", f"time >= {START_S:.0f}s AND time < {START_S + 9000:.0f}s")
            (series, *_) = server.series(query.replace("$site", "rig").replace("$__interval", "5m"))
            assert None not in series["values"][0], query


def test_state_plan_alarms_and_signal_reach_the_broker_and_home_assistant_can_read_them(tmp_path):
    heard = {}

    def run_until(condition, what):
        wait_for(lambda: rig.run(1 / 60, cycle_s=1) or condition(), what)

    def last(topic):
        return json.loads(heard.get(topic, "null"))

    with Mosquitto(tmp_path) as broker:
        shift = '[[load.shift]]\nfrom = "00:00"\nto = "12:00"\nmin_factor = 0.8'
        pv = "[[pv]]\nname = 'roof \"{{ 1 }}\"/#'\nrated_kw = 5"
        site = site_with(shift, pv, f'[mqtt]\nport = {broker.port}\n[weather]\nmqtt_topic = "sky"')
        with closing(MqttConnection(site.mqtt)) as ours, closing(MqttConnection(site.mqtt, False)) as theirs:
            theirs.subscribe("#", heard.__setitem__, retained=True)
            rig = Rig(site, plan=lambda request: plan_to(request, run=False, shift=0.8), mqtt=ours)
            rig.plant.faults.auto_start_disarmed = True
            run_until(lambda: last("ems/state") and last("ems/alarms") and last("ems/plan"), "messages")
            assert last("ems/alarms")[0]["name"] == "auto_start_disarmed:battery"
            assert (last("ems/signal/load")["signal"], len(last("ems/signal/load")["ahead"])) == ("less", 6)
            shown = {}
            for topic in [topic for topic in heard if topic.startswith("homeassistant/")]:
                assert re.fullmatch(r"homeassistant/(binary_)?sensor/ems/[a-z0-9_]+/config", topic)
                config = last(topic)
                template = jinja2.Template(config["value_template"], undefined=jinja2.StrictUndefined)
                shown[config["name"]] = template.render(value_json=last(config["state_topic"]))
            assert float(shown["battery charge"]) == pytest.approx(60, abs=2)
            assert [shown[name] for name in ("alarm", "genset running", "load signal")] == [
                "ON",
                "OFF",
                "less",
            ]
            assert shown['roof "{{ 1 }}"/# power'] == "0.0"

            forecast = {"hourly": {"time": [START_S, START_S + 3600], "shortwave_radiation": [0, 400]}}
            assert theirs.publish("sky", json.dumps(forecast), retain=True)
            run_until(lambda: rig.daemon.feeds["weather"].conditions, "the forecast")

            broker.stop()
            wait_for(lambda: not theirs.connected, "the broker to go")
            rig.act("mode", mode="shadow")
            heard.clear()
            broker.start()
            run_until(
                lambda: last("ems/signal/load") and last("homeassistant/sensor/ems/mode/config"), "a repeat"
            )
            assert last("ems/signal/load")["signal"] == "normal"
