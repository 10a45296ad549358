"""Forecasts and prices in files. A passing process reads them, as the log reader is large and slow."""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Literal

from models.conditions import Conditions
from models.errors import InputError
from models.site import Site

Subject = Literal["weather", "spot"]
_TIMEOUT_S = 120


def read_apart(site: Site, subject: Subject, path: Path) -> Conditions:
    """Raises OSError or ValueError, with a message that names the file."""
    try:
        ended = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps((site, subject, path)),
            capture_output=True,
            timeout=_TIMEOUT_S,
            check=True,
        )
    except subprocess.SubprocessError:
        raise OSError(f"{path} could not be read; try `ems logs` on it") from None
    answer = pickle.loads(ended.stdout)
    if isinstance(answer, str):
        raise ValueError(answer if str(path) in answer else f"{path}: {answer}")
    return answer


def _read(site: Site, subject: Subject, path: Path) -> Conditions | str:
    from drivers.logfiles import read_log
    from drivers.site_log import spot_series, weather_series
    from models.log_format import LogFormat

    try:
        # The site's `[log]` table describes its logger's files, not these.
        log = read_log([path], LogFormat(), site.timezone)
        series = weather_series(site, log) if subject == "weather" else spot_series(site, log)
    except InputError as error:
        return str(error)
    return Conditions(log.start_s, log.step_s, series)


if __name__ == "__main__":
    os.nice(10)
    sys.stdout.buffer.write(pickle.dumps(_read(*pickle.load(sys.stdin.buffer))))
