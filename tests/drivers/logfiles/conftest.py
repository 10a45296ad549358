from textwrap import dedent

import pytest

from drivers.logfiles import read_log
from models.log_format import LogFormat


@pytest.fixture
def read(tmp_path):
    """Read a log given as text or bytes."""

    def read_content(content, name="log.csv", zone="UTC", **settings):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else dedent(content).lstrip("\n").encode())
        return read_log([path], LogFormat(**settings), zone)

    return read_content
