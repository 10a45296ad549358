"""One lockstep tick of the village, both ends in this process, beside a bare pymodbus request."""

import tempfile
import time
from contextlib import closing
from pathlib import Path

from pymodbus.client import ModbusTcpClient

from drivers.simulated_site import on_simulator
from drivers.tomlfile import load_site
from models.snapshot import Commands
from sim.plant import SimulatedPlant
from sim.synthetic import synthetic_conditions
from tests.device_rig import RawServer, in_lockstep
from tests.servers import Mosquitto
from tests.support import free_port

ROUNDS = 1000


def cpu_and_wall_ms(action):
    cpu_s, wall_s = time.process_time(), time.perf_counter()
    for turn in range(ROUNDS):
        action(turn)
    return 1000 * (time.process_time() - cpu_s) / ROUNDS, 1000 * (time.perf_counter() - wall_s) / ROUNDS


def bare_request_ms():
    with (
        RawServer({1: {0: [0] * 64}}) as server,
        closing(ModbusTcpClient("127.0.0.1", port=server.port)) as client,
    ):
        return cpu_and_wall_ms(lambda _: client.read_holding_registers(0, count=64))[0]


def tick_ms(port, link):
    site = on_simulator(load_site("village"), port, link)
    with in_lockstep(site, SimulatedPlant(site, synthetic_conditions(site, 1_500_000_000, 1))) as (_, plant):

        def tick(turn):
            plant.write(Commands({("genset", "run"): 1, ("genset", "setpoint_kw"): 10 + turn / 100}))
            plant.tick(60)

        return cpu_and_wall_ms(tick)


def main():
    bare_ms = bare_request_ms()
    print(f"bare pymodbus request: {bare_ms:.2f} ms of CPU")
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        for link, port in (("tcp", free_port()), ("mqtt", broker.port)):
            cpu_ms, wall_ms = tick_ms(port, link)
            print(
                f"tick over {link}: {cpu_ms:.1f} ms of CPU, {cpu_ms / bare_ms:.1f} bare requests "
                f"(one tick is 8 requests over TCP); {wall_ms:.1f} ms in all (target: a few)"
            )


if __name__ == "__main__":
    main()
