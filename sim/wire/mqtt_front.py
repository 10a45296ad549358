"""Publishes the simulated devices' readings on a broker, and takes their orders from it."""

import json
import math
import threading
import time
from functools import partial

from drivers import lockstep
from drivers.mqtt.connection import MqttConnection
from drivers.mqtt.payloads import compose, number_in, parse
from models.devices import Mqtt
from models.wiring import Topic
from sim.wire.shared_plant import SharedPlant
from sim.wire.stand_in import StandIn

_PUBLISHES_FOR_S = 60
"""After a request, for a device that needs them."""


class MqttFront:
    def __init__(self, shared: SharedPlant, stand_ins: list[StandIn], settings: Mqtt) -> None:
        self.connection = mqtt = MqttConnection(settings, announce=False)
        self.address = f"the broker at {settings.host}:{settings.port_number}"
        self._shared, self._stand_ins = shared, stand_ins
        self._published: dict[str, str] = {}
        self._asked_s: dict[StandIn, float] = {}
        for stand_in in stand_ins:
            for place in dict.fromkeys(stand_in.writable):
                if isinstance(place, Topic):
                    mqtt.subscribe(place.name, partial(self._on_order, stand_in, place))
            if request := stand_in.wiring.topics.request:
                mqtt.subscribe(request, partial(self._on_request, stand_in))
        mqtt.subscribe(lockstep.TICK_TOPIC.format(mqtt.prefix), self._on_tick)

    def publish(self) -> None:
        with self._shared.lock:
            for stand_in in self._stand_ins:
                self._publish(stand_in)

    def close(self) -> None:
        self.connection.close()

    def _publish(self, stand_in: StandIn, everything: bool = False) -> None:
        topics = stand_in.wiring.topics
        is_asleep = time.monotonic() - self._asked_s.get(stand_in, -math.inf) > _PUBLISHES_FOR_S
        if stand_in.suffers("silent", "refusing") or (topics.keep_alive and is_asleep):
            return
        values: dict[str, dict[str | None, float]] = {}
        for place, raw in stand_in.raws().items():
            if isinstance(place, Topic):
                values.setdefault(place.name, {})[place.key] = raw
        messages = {}
        for name, numbers in values.items():
            payload = "unavailable" if stand_in.suffers("exception") else compose(numbers)
            if everything or not topics.alive or self._published.get(name) != payload:
                messages[name] = self._published[name] = payload
        for signal in (topics.request_done if everything else None, topics.alive):
            if signal:
                messages[signal] = compose({"value": int(self._shared.plant.time_s)})
        if stand_in.fault and stand_in.fault.kind == "late":
            timer = threading.Timer(stand_in.fault.delay_s, self._send, [messages])
            timer.daemon = True
            timer.start()
        else:
            self._send(messages)

    def _send(self, messages: dict[str, str]) -> None:
        for name, payload in messages.items():
            self.connection.publish(name, payload)

    def _on_order(self, stand_in: StandIn, place: Topic, _topic: str, payload: bytes) -> None:
        document, expiry_key = parse(payload), stand_in.wiring.topics.expiry_key
        raw = number_in(document, place.key)
        is_garbled = place.key and not isinstance(document, dict)
        has_expired = expiry_key and (number_in(document, expiry_key) or math.inf) < time.time()
        if raw is None or is_garbled or has_expired or stand_in.suffers("silent", "refusing", "exception"):
            return
        with self._shared.lock:
            stand_in.write(place, raw)
            self._shared.take_orders()

    def _on_request(self, stand_in: StandIn, _topic: str, payload: bytes) -> None:
        with self._shared.lock:
            self._asked_s[stand_in] = time.monotonic()
            if not payload:
                self._publish(stand_in, everything=True)

    def _on_tick(self, _topic: str, payload: bytes) -> None:
        tick = json.loads(payload)
        with self._shared.lock:
            self._shared.tick(int(tick["sequence"]) % 2**32, float(tick["seconds"]))
            self.publish()
            status = json.dumps(self._shared.status._asdict())
        self.connection.publish(lockstep.STATUS_TOPIC.format(self.connection.prefix), status)
