"""What a running daemon offers: its status, its metrics and its topics."""

import json
import re
import time
from contextlib import ExitStack, contextmanager

import httpx
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.daemon_rig import ems_process
from tests.release.record import INPUTS, keys_of
from tests.servers import Mosquitto
from tests.support import free_port, run_ems, wait_for

_LISTENER = "listener"
_ASSETS = ("genset", "battery", "pv", "wind", "load", "pump", "grid", "fuel", "bus")


def _site_text(broker_port):
    devices = (
        f'[[device]]\nname = "{kind}"\nprofile = "simulator"\nlink = "mqtt"\nassets = {{ {kind} = "{kind}" }}'
        "\nstale_s = 36000"
        for kind in _ASSETS
    )
    tables = (f"[mqtt]\nport = {broker_port}", '[weather]\nmqtt_topic = "sky"', *devices)
    return "\n".join([(INPUTS / "site.toml").read_text(), *tables, ""])


def _mark(client, heard, topic):
    """Once this has come back, so has all that the broker took before it."""
    wait_for(lambda: client.publish(topic, "") and topic in heard, "the broker")


@contextmanager
def _listening(port):
    """Every payload by its topic, and the topics that are retained when the block ends."""
    heard, retained = {}, set()

    def note(_client, _data, message):
        heard.setdefault(message.topic, []).append(message.payload.decode())
        if message.retain:
            retained.add(message.topic)

    client = Client(CallbackAPIVersion.VERSION2, client_id=_LISTENER)
    client.on_message = note
    client.connect("127.0.0.1", port)
    client.subscribe("#")
    client.loop_start()
    try:
        _mark(client, heard, "mark/start")
        yield heard, retained
        client.subscribe("#")
        _mark(client, heard, "mark/end")
    finally:
        client.disconnect()
        client.loop_stop()


def _metrics(text):
    found = {name: {kind: None} for name, kind in re.findall(r"^# TYPE (ems_\S+) (\w+)", text, re.MULTILINE)}
    for name, labels in re.findall(r"^(ems_\w+)\{(.*)\}", text, re.MULTILINE):
        found[name] |= dict.fromkeys(f"label {label}" for label in re.findall(r'(\w+)="', labels))
    return {name: list(facts) for name, facts in found.items()}


def _topics(heard, retained, broker_log):
    subscriptions = re.findall(r"^\d+: (\S+) \d (\S+)$", broker_log, re.MULTILINE)
    # Which other orders are given is the controller's choice. The simulator subscribes to them all.
    heard = {
        topic: payloads
        for topic, payloads in sorted(heard.items())
        if not topic.startswith("mark/") and ("/set/" not in topic or topic == "ems/genset/set/run")
    }
    found = {
        "subscribed": sorted({topic for client, topic in subscriptions if client != _LISTENER}),
        "published": list(heard),
        "retained": sorted(retained),
    }
    for topic, payloads in heard.items():
        if topic == "ems/status":
            found[topic] = sorted(set(payloads))
            continue
        values = [json.loads(payload) for payload in payloads]
        if not topic.startswith("homeassistant/"):
            keys = keys_of(values, topic)
            found |= {path.replace("[]", "", 1): sorted(names) for path, names in keys.items()}
        else:
            # Home Assistant files an entity's history under these.
            held = ("unique_id", "state_topic", "device_class", "unit_of_measurement")
            found[topic] = [f"{key}={value}" if key in held else key for key, value in values[-1].items()]
    return found


def watch_a_daemon(folder):
    """`ems run` against `ems sim`, through a broker. Returns the records `status`, `metrics` and `mqtt`."""
    site, state, log, port = folder / "site.toml", folder / "state", folder / "broker.log", free_port()
    settings = ("allow_anonymous true", f"log_dest file {log}", "log_type subscribe")
    with Mosquitto(folder, settings) as broker, _listening(broker.port) as (heard, retained):
        site.write_text(_site_text(broker.port))
        with ExitStack() as started:
            both = (site, "--speed", 20)
            started.enter_context(ems_process(folder / "sim.log", "sim", *both, "--from", "2025-03-01T09:00"))
            wait_for(lambda: any(not topic.startswith("mark/") for topic in list(heard)), "the simulator")
            own = ("--state", state, "--metrics-port", port, "--web-port", 0, "--cycle-s", 4)
            daemon = started.enter_context(ems_process(folder / "run.log", "run", *both, *own))

            def ask(command, *words):
                return run_ems(command, site, *words, "--state", state, "--json").json()

            def until(condition, what):
                def met():
                    assert daemon.poll() is None, (folder / "run.log").read_text()
                    answer = run_ems("status", site, "--state", state, "--json")
                    time.sleep(0.2)
                    return not answer.code and (now := answer.json())["cycle"] and condition(now)

                # The first plan may have to wait for the compiler.
                wait_for(met, what, timeout_s=300)

            until(lambda now: now["plan"] and now["alarms"], "a plan, and the alarm of low fuel")
            ask("operate", "book", "2030-01-01", "2030-01-02")
            answers = {"operate": ask("operate", "run", 600)}
            until(lambda now: now["cycle"]["gensets"]["genset"]["phase"] == "loaded", "the genset")
            answers["status"] = ask("status")
            answers["check --live"] = json.loads(
                run_ems("check", site, "--live", "--watch-s", 0.3, "--json").out
            )
            metrics, health = (
                httpx.get(f"http://127.0.0.1:{port}/{page}", trust_env=False, timeout=60).raise_for_status()
                for page in ("metrics", "healthz")
            )
            daemon.kill()
            if "ems/status" in heard:
                wait_for(lambda: len(set(heard["ems/status"])) > 1, "the last will")
    status = {}
    for name, answer in answers.items():
        status |= keys_of(answer, f"{name}: json")
    return {
        "status": status,
        "metrics": _metrics(metrics.text) | keys_of(health.json(), "/healthz"),
        "mqtt": _topics(heard, retained, log.read_text()),
    }
