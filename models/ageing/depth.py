"""Wear that is convex in the depth of each cycle, priced in layers."""

from pydantic import Field

from models.ageing.law import AgeingModel, WearLaw
from models.schema import Positive


class Depth(AgeingModel):
    """A cycle of depth D costs D^exponent / full_cycles of life. It suits lithium."""

    full_cycles: Positive
    """Cycle life at a depth of 100 %."""
    exponent: float = Field(default=2, ge=1, le=4)
    """How much worse deep cycles are; 1 is plain throughput."""
    layers: int = Field(default=8, ge=1, le=32)
    """Straight pieces that stand in for the curve."""

    def cycle_life_lost(self, depth: float) -> float:
        return float(depth**self.exponent / self.full_cycles)

    def law(self, capacity_kwh: float) -> WearLaw:
        life = [self.cycle_life_lost(layer / self.layers) for layer in range(self.layers + 1)]
        layer_kwh = capacity_kwh / self.layers
        return WearLaw(layers_per_kwh=tuple((life[i + 1] - life[i]) / layer_kwh for i in range(self.layers)))
