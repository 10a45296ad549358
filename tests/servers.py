"""Real servers, each on loopback or a pseudo-terminal of its own."""

import getpass
import socket
import subprocess
from contextlib import contextmanager

from tests.support import free_port, program, wait_for


def _end(process):
    process.terminate()
    process.wait(30)


class Mosquitto:
    """A broker, as a context manager. `stop` and `start` again keep the port. `settings` are extra lines."""

    def __init__(self, folder, settings=("allow_anonymous true",)):
        self.port, self._folder, self._settings, self._process = None, folder, settings, None

    def start(self):
        keeps_port = self.port is not None
        for _ in range(5):
            self.port = self.port if keeps_port else free_port()
            lines = [
                f"user {getpass.getuser()}",
                "persistence false",
                "set_tcp_nodelay true",
                "log_dest none",
            ]
            path = self._folder / f"mosquitto-{self.port}.conf"
            path.write_text("\n".join([*lines, f"listener {self.port} 127.0.0.1", *self._settings, ""]))
            self._process = subprocess.Popen([program("mosquitto"), "-c", path])
            wait_for(lambda: self._process.poll() is not None or self._listens(), "mosquitto to start")
            if self._process.poll() is None:
                return self
        raise RuntimeError(f"mosquitto does not start with {path}")

    def stop(self):
        _end(self._process)

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


@contextmanager
def serial_cable(folder):
    """The paths of the two ends of a null-modem cable. They take no parity."""
    ends = folder / "tty-a", folder / "tty-b"
    process = subprocess.Popen([program("socat"), *(f"pty,raw,echo=0,link={end}" for end in ends)])
    try:
        wait_for(lambda: all(end.exists() for end in ends), "socat's terminals")
        yield tuple(str(end) for end in ends)
    finally:
        _end(process)
