"""A source: power that is available, and may take a limit."""

from dataclasses import dataclass
from typing import Self

from models.renewables import Pv, Wind


@dataclass(frozen=True)
class Source:
    name: str
    rated_kw: float
    takes_limit: bool
    can_motor: bool
    """Nothing holds it back while an engine sets the frequency, so it can drive that engine backwards."""
    is_solar: bool

    @classmethod
    def of_pv(cls, array: Pv) -> Self:
        can_motor = array.ac_coupled and not array.takes_limit
        return cls(array.name, array.rated_kw, array.takes_limit, can_motor, is_solar=True)

    @classmethod
    def of_turbine(cls, turbine: Wind) -> Self:
        return cls(turbine.name, turbine.rated_kw, turbine.takes_limit, can_motor=False, is_solar=False)
