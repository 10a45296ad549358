"""One device behind the broker."""

import math
import threading
import time
from collections.abc import Callable, Sequence

from drivers.driver import NoAnswerError
from drivers.mqtt.connection import MqttConnection
from drivers.mqtt.payloads import compose, number_in, parse
from models.wiring import Topic, Wiring

ORDER_LIFETIME_S = 30
KEEP_ALIVE_S = 20
_ASK_AGAIN_S = 3


class MqttDriver:
    """Collects messages as they come; `read` hands over what is new, and never waits."""

    def __init__(
        self, mqtt: MqttConnection, wiring: Wiring, now_s: Callable[[], float], stale_s: float
    ) -> None:
        self._mqtt, self._topics, self._now_s, self._stale_s = mqtt, wiring.topics, now_s, stale_s
        self._lock = threading.Lock()
        self._places: dict[str, list[Topic]] = {}
        self._values: dict[Topic, float] = {}
        self._has_news = self._is_complete = False
        self._heard_s = self._asked_s = -math.inf
        self._session = mqtt.sessions
        for place in wiring.polled:
            if isinstance(place, Topic):
                self._places.setdefault(place.name, []).append(place)
        for name in self._places:
            # Where a heartbeat vouches for unchanged values, it vouches for retained ones too.
            mqtt.subscribe(name, self._on_value, retained=bool(self._topics.alive))
        for signal in (self._topics.alive, self._topics.request_done):
            if signal:
                mqtt.subscribe(signal, self._on_sign_of_life)

    def read(self, places: Sequence[Topic]) -> dict[Topic, float]:
        with self._lock:
            if not self._mqtt.connected:
                # What came just before an outage must not pass for new after it.
                self._values.clear()
                raise NoAnswerError(self._mqtt.problem)
            is_silent = bool(places) and self._now_s() - self._heard_s > self._stale_s
            if is_silent or self._session != self._mqtt.sessions:
                # Changes may have been missed, so everything is asked for again.
                self._session, self._is_complete = self._mqtt.sessions, False
            self._keep_it_talking()
            if is_silent or (self._topics.request_done and not self._is_complete):
                raise NoAnswerError(f"nothing heard on {self._topics.alive or next(iter(self._places))}")
            if self._topics.alive:
                has_news, self._has_news = self._has_news, False
                return dict.fromkeys(places, math.nan) | self._values if has_news else {}
            values, self._values = self._values, {}
            return values

    def write(self, place: Topic, raw: float) -> None:
        values = {place.key: raw}
        if place.key and self._topics.expiry_key:
            values[self._topics.expiry_key] = round(time.time() + ORDER_LIFETIME_S)
        if not self._mqtt.publish(place.name, compose(values)):
            raise NoAnswerError(self._mqtt.problem)

    def close(self) -> None:
        """The connection is shared, and closed by its owner."""

    def _keep_it_talking(self) -> None:
        topics = self._topics
        is_complete = self._is_complete and topics.keep_alive
        # The device's own timer runs on real time, however fast our clock is.
        wait_s = KEEP_ALIVE_S if self._is_complete else _ASK_AGAIN_S
        if topics.request and time.monotonic() - self._asked_s >= wait_s:
            self._asked_s = time.monotonic()
            if not self._is_complete:
                self._values.clear()
            self._mqtt.publish(topics.request, is_complete or "")

    def _on_value(self, topic: str, payload: bytes) -> None:
        document = parse(payload)
        with self._lock:
            for place in self._places[topic]:
                if (raw := number_in(document, place.key)) is not None:
                    self._values[place] = math.nan if raw in place.no_data else raw
            if not self._topics.alive:
                self._heard_s = self._now_s()
            self._has_news = True
            self._is_complete |= not self._topics.request_done

    def _on_sign_of_life(self, topic: str, _payload: bytes) -> None:
        with self._lock:
            self._heard_s, self._has_news = self._now_s(), True
            if topic == self._topics.request_done:
                self._session, self._is_complete = self._mqtt.sessions, True
