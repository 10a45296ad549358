"""Zhao's throughput weighted by SoC, as given by Retamal (2018)."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import model_validator

from models.ageing.law import AgeingModel, WearLaw, WearZone
from models.schema import Fraction, Positive

# Retamal (2018) rescales the weights by the time that his logs spent in each zone. That makes deep
# discharge the cheapest, the opposite of how lead-acid behaves, so it is not the default.
PRESETS = {"original": (1.3, 1.0, 0.6), "retamal": (0.7855, 1.0, 1.3813)}


class Zhao(AgeingModel):
    """Discharge uses up a lifetime throughput, faster at low SoC."""

    lifetime_kwh: Positive
    """Weighted discharge over its life."""
    weights: Literal["original", "retamal"] | tuple[Positive, ...] = "original"
    """One weight per zone from empty to full, or a preset: 1.3, 1, 0.6 or 0.7855, 1, 1.3813."""
    zone_edges: tuple[Fraction, ...] = (0.5, 0.7)
    """The SoCs between the zones."""

    @property
    def zone_weights(self) -> tuple[float, ...]:
        return PRESETS[self.weights] if isinstance(self.weights, str) else self.weights

    @model_validator(mode="after")
    def _one_weight_per_zone(self) -> Self:
        if len(self.zone_weights) != len(self.zone_edges) + 1:
            raise ValueError(f"{len(self.zone_edges)} zone_edges need {len(self.zone_edges) + 1} weights")
        if any(high <= low for low, high in pairwise((0, *self.zone_edges, 1))):
            raise ValueError("zone_edges must rise and lie between 0 and 1")
        return self

    def law(self, capacity_kwh: float) -> WearLaw:
        zones = zip(pairwise((0.0, *self.zone_edges, 1.0)), self.zone_weights, strict=True)
        return WearLaw(
            tuple(
                WearZone(low, high, discharge_lines=((weight / self.lifetime_kwh, 0.0),))
                for (low, high), weight in zones
            )
        )
