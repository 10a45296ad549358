"""The rows of the logs on which a model is fitted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ems.battery.recording import Recording
from models.arrays import Floats, Integers
from models.electrical.circuit import Tables, relax
from models.electrical.unit import Unit, rest_and_drop_v


class Rows(NamedTuple):
    time_s: Floats
    soc: Floats
    current_a: Floats
    degc: Floats
    voltage_v: Floats
    lagged_a: Floats
    """A column for each RC pair."""

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls._make(np.concatenate(column) for column in zip(*parts, strict=True))

    def modelled_v(self, unit: Unit) -> tuple[Floats, Floats]:
        """The model's voltage at each row, and the drop within it."""
        columns = self.soc.tolist(), self.current_a.tolist(), self.lagged_a.tolist(), self.degc.tolist()
        rest_v, drop_v = np.array([rest_and_drop_v(unit, *row) for row in zip(*columns, strict=True)]).T
        return rest_v - drop_v, drop_v


def choose_rows(
    recording: Recording, soc: Floats, usable: Integers, lags_s: Sequence[float], count: int
) -> Rows:
    """Rows spaced by charge moved and, a little, by time, so that no way of logging counts for more."""
    moved = np.minimum(np.abs(np.diff(soc[usable], prepend=soc[usable[0]])), 0.01)
    waited = np.minimum(recording.elapsed_s[usable], 600)
    progress = np.cumsum(moved / max(moved.sum(), 1e-12) + 0.3 * waited / max(waited.sum(), 1e-12))
    chosen = usable[np.searchsorted(progress, (np.arange(count) + 0.5) / count * progress[-1])]
    columns = recording.time_s, soc, recording.current_a, recording.degc, recording.voltage_v
    return Rows._make(column[chosen] for column in (*columns, _lagged_a(recording, lags_s)))


def _lagged_a(recording: Recording, lags_s: Sequence[float]) -> Floats:
    history = np.zeros((len(recording.time_s), len(lags_s)))
    elapsed_s, current_a = recording.elapsed_s, recording.current_a
    between_a = (current_a + np.roll(current_a, 1)) / 2
    between_a[elapsed_s > recording.hold_s] = 0
    tables, lagged_a = Tables(time_constants_s=lags_s), [0.0] * len(lags_s)
    for row, (amps, seconds) in enumerate(
        zip(np.nan_to_num(between_a).tolist(), elapsed_s.tolist(), strict=True)
    ):
        relax(tables, lagged_a, amps, seconds)
        history[row] = lagged_a
    return history
