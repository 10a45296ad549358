"""The simulator's clock, as its controller sees it. It is served beside the devices, on every link.

A tick carries a sequence number, so repeating one that may have been lost advances nothing twice.
"""

import json
import queue
import secrets
import struct
import time
from collections.abc import Sequence
from typing import NamedTuple

from drivers.driver import NoAnswerError
from drivers.modbus.line import ModbusLine
from drivers.mqtt.connection import MqttConnection

CLOCK_UNIT = 247
SIGNATURE = b"EMSCLOCK"
STATUS = struct.Struct(">8sIdH")
"""From address 0: signature, the last sequence number, the time, and whether the simulation has ended."""
TICK_ADDRESS = 100
TICK = struct.Struct(">Id")
"""Sequence number and seconds."""
TICK_TOPIC, STATUS_TOPIC = "{}/simulator/tick", "{}/simulator/clock"


class ClockStatus(NamedTuple):
    sequence: int
    time_s: float
    finished: bool


def to_words(packed: bytes) -> list[int]:
    return list(struct.unpack(f">{len(packed) // 2}H", packed))


def to_bytes(words: Sequence[int]) -> bytes:
    return struct.pack(f">{len(words)}H", *words)


class SimulatorClock:
    def __init__(self, link: ModbusLine | MqttConnection) -> None:
        self._link = link
        # A restarted controller must not repeat its predecessor's last number.
        self._sequence = secrets.randbits(31)
        self._is_simulator = False
        self._replies: queue.SimpleQueue[ClockStatus] = queue.SimpleQueue()
        if isinstance(link, MqttConnection):
            link.subscribe(
                STATUS_TOPIC.format(link.prefix),
                lambda _, payload: self._replies.put(ClockStatus(**json.loads(payload))),
            )

    def tick(self, seconds: float, timeout_s: float) -> ClockStatus:
        self._sequence += 1
        give_up_s, link = time.monotonic() + timeout_s, self._link
        while True:
            try:
                if isinstance(link, ModbusLine):
                    return self._over_modbus(link, seconds)
                return self._over_mqtt(link, seconds)
            except OSError as error:
                if time.monotonic() > give_up_s:
                    raise NoAnswerError(f"the simulator does not answer: {error}") from None
                time.sleep(0.05)

    def _over_modbus(self, line: ModbusLine, seconds: float) -> ClockStatus:
        if not self._is_simulator:
            self._read_status(line)
        line.write(CLOCK_UNIT, "holding", TICK_ADDRESS, to_words(TICK.pack(self._sequence, seconds)), False)
        return self._read_status(line)

    def _read_status(self, line: ModbusLine) -> ClockStatus:
        words = line.read(CLOCK_UNIT, "holding", 0, STATUS.size // 2)
        signature, sequence, time_s, finished = STATUS.unpack(to_bytes(words))
        self._is_simulator = signature == SIGNATURE
        if not self._is_simulator:
            raise NoAnswerError("this is a real device, or another program")
        return ClockStatus(sequence, time_s, bool(finished))

    def _over_mqtt(self, mqtt: MqttConnection, seconds: float) -> ClockStatus:
        tick = json.dumps({"sequence": self._sequence, "seconds": seconds})
        if not mqtt.publish(TICK_TOPIC.format(mqtt.prefix), tick):
            raise NoAnswerError(mqtt.problem)
        try:
            while (status := self._replies.get(timeout=1)).sequence != self._sequence:
                pass
        except queue.Empty:
            raise NoAnswerError(f"nothing heard on {STATUS_TOPIC.format(mqtt.prefix)}") from None
        return status
