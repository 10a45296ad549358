"""The one form in which every ageing model describes itself to plans and audits.

Life lost runs from 0 (new) to 1 (80 % of the capacity left).
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.schema import Section

BOUNDARY_SOC = 1e-6
"""A step that ends this close to the edge of a zone is in the cheaper of the two."""
IDLE_KW = 1e-5


@dataclass(frozen=True)
class WearZone:
    """Life lost per hour by a step that ends between two SoCs."""

    low_soc: float = 0.0
    high_soc: float = 1.0
    charging_per_h: float = 0.0
    discharging_per_h: float = 0.0
    charged_per_kwh: float = 0.0
    discharge_lines: tuple[tuple[float, float], ...] = ()
    """(per kWh, per hour) pairs. The highest line applies, so wear is convex in power."""

    def life_per_h(self, terminal_kw: Floats) -> Floats:
        discharge_kw, charge_kw = np.maximum(terminal_kw, 0), np.maximum(-terminal_kw, 0)
        by_power = np.zeros_like(terminal_kw)
        for slope, intercept in self.discharge_lines:
            by_power = np.maximum(by_power, slope * discharge_kw + intercept)
        by_time = self.discharging_per_h * (discharge_kw > IDLE_KW) + self.charging_per_h * (
            charge_kw > IDLE_KW
        )
        return by_power + by_time + self.charged_per_kwh * charge_kw


@dataclass(frozen=True)
class WearLaw:
    """Life lost as a function of power and SoC."""

    zones: tuple[WearZone, ...] = (WearZone(),)
    """In rising order, covering SoC 0 to 1."""
    layers_per_kwh: tuple[float, ...] = ()
    """Wear by cycle depth: the capacity is cut into equal layers, each dearer to empty than the last."""

    def step_life(self, terminal_kw: Floats, final_soc: Floats, hours: Floats | float) -> Floats:
        """Life lost in each step, apart from the layers."""
        soc = np.clip(final_soc, 0, 1)
        lowest = np.full(np.shape(terminal_kw), np.inf)
        for zone in self.zones:
            inside = (soc >= zone.low_soc - BOUNDARY_SOC) & (soc <= zone.high_soc + BOUNDARY_SOC)
            lowest = np.where(inside, np.minimum(lowest, zone.life_per_h(terminal_kw)), lowest)
        return np.asarray(lowest * hours)

    def life_lost(self, terminal_kw: Floats, soc: Floats, hours: Floats | float, layers: "Layers") -> Floats:
        """Life lost in each step, from the SoC at its end. `layers` follows the run."""
        life = self.step_life(terminal_kw, soc, hours)
        if self.layers_per_kwh:
            life += np.array([layers.move_to(float(level)) for level in soc])
        return life


class Layers:
    """Which layers hold the charge. Using the cheapest first counts cycles as rainflow does."""

    def __init__(self, law: WearLaw, capacity_kwh: float, soc: float) -> None:
        self._per_kwh = law.layers_per_kwh
        self._capacity_kwh = capacity_kwh
        self.held_kwh = [0.0] * len(self._per_kwh)
        self.move_to(soc)

    def move_to(self, soc: float) -> float:
        """Follow the battery to a new SoC; returns the life that this used."""
        change_kwh = soc * self._capacity_kwh - sum(self.held_kwh)
        life = 0.0
        for layer, held_kwh in enumerate(self.held_kwh):
            moved_kwh = min(max(change_kwh, -held_kwh), self._capacity_kwh / len(self.held_kwh) - held_kwh)
            self.held_kwh[layer] += moved_kwh
            change_kwh -= moved_kwh
            life += self._per_kwh[layer] * max(-moved_kwh, 0.0)
        return life


class AgeingModel(Section):
    """The parameters of one ageing model."""

    @abstractmethod
    def law(self, capacity_kwh: float) -> WearLaw: ...
