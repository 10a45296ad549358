"""An equivalent circuit: an open-circuit curve, a series resistance and RC pairs, all varying with SoC."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from models.schema import Fraction, NonNegative, Positive, Section

MAX_PAIRS = 4


class Tables(NamedTuple):
    """`CircuitModel` as plain numbers, which Numba can take."""

    soc: Sequence[float] = ()
    rest_v: Sequence[float] = ()
    ohm: Sequence[float] = ()
    """A row over `soc` for the series resistance, then one for each pair, end to end."""
    time_constants_s: Sequence[float] = ()
    resistance_per_degc: float = 0.0


class RcPair(Section):
    """A resistance whose voltage follows the current with a lag."""

    time_constant_s: Positive
    """The lag."""
    ohm: tuple[NonNegative, ...] = Field(min_length=1)
    """At 25 degC: one value, or one for each SoC."""


class CircuitModel(Section):
    """Tables over SoC, joined by straight lines."""

    soc: tuple[Fraction, ...] = Field(min_length=2)
    """Rising."""
    rest_v: tuple[Positive, ...]
    """Open-circuit voltage at each SoC."""
    series_ohm: tuple[NonNegative, ...] = Field(min_length=1)
    """At 25 degC: one value, or one for each SoC."""
    resistance_per_degc: float = Field(default=0.025, ge=0, le=0.1)
    """Every resistance is multiplied by exp(-this x degrees above 25)."""
    pair: tuple[RcPair, ...] = Field(default=(), max_length=MAX_PAIRS)
    """The RC pairs."""

    @property
    def _resistances(self) -> list[tuple[float, ...]]:
        return [self.series_ohm, *(pair.ohm for pair in self.pair)]

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        count = len(self.soc)
        if any(high <= low for low, high in pairwise(self.soc)):
            raise ValueError("soc must rise; list the tables from empty to full")
        if len(self.rest_v) != count or any(len(row) not in (1, count) for row in self._resistances):
            raise ValueError(f"soc has {count} values; give as many for rest_v and for each resistance")
        if any(high < low for low, high in pairwise(self.rest_v)):
            raise ValueError("rest_v falls as soc rises; list it from empty to full")
        return self

    def tables(self) -> Tables:
        ohm = tuple(value for row in self._resistances for value in row * (len(self.soc) // len(row)))
        lags_s = tuple(pair.time_constant_s for pair in self.pair)
        return Tables(self.soc, self.rest_v, ohm, lags_s, self.resistance_per_degc)


def locate(knots: Sequence[float], soc: float) -> tuple[int, float]:
    """The piece that holds `soc`, and how far along it that is: outside 0 to 1 beyond the ends."""
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if knots[middle] <= soc:
            low = middle
        else:
            high = middle
    return low, (soc - knots[low]) / (knots[high] - knots[low])


def rest_and_drop_v(
    tables: Tables, soc: float, current_a: float, lagged_a: Sequence[float], degc: float
) -> tuple[float, float]:
    piece, along = locate(tables.soc, soc)
    rest_v = tables.rest_v[piece] + along * (tables.rest_v[piece + 1] - tables.rest_v[piece])
    along = min(max(along, 0.0), 1.0)
    drop_v = 0.0
    for row in range(len(tables.time_constants_s) + 1):
        at = row * len(tables.soc) + piece
        ohm = tables.ohm[at] + along * (tables.ohm[at + 1] - tables.ohm[at])
        drop_v += ohm * (lagged_a[row - 1] if row else current_a)
    return rest_v, drop_v * math.exp(-tables.resistance_per_degc * (degc - 25))


def relax(tables: Tables, lagged_a: list[float], current_a: float, seconds: float) -> None:
    """Move the current in each pair's resistor on, under a steady current."""
    for pair in range(len(tables.time_constants_s)):
        kept = math.exp(-seconds / tables.time_constants_s[pair])
        lagged_a[pair] = current_a + (lagged_a[pair] - current_a) * kept
