"""Drouilhet's effective throughput, made linear as in Retamal (2018)."""

from itertools import pairwise

from pydantic import field_validator

from models.ageing.law import AgeingModel, WearLaw, WearZone
from models.curves import Points, segments
from models.schema import Curve, Positive


class Drouilhet(AgeingModel):
    """The bank holds a fixed lifetime discharge, and fast discharge uses more of it."""

    lifetime_kwh: Positive
    """Effective discharge over its life, at the usual depth of cycle."""
    effective_power: Curve = ((0, 0), (1, 1))
    """Points [discharge kW, effective kW], convex and from [0, 0]. The last piece is continued."""

    @field_validator("effective_power")
    @classmethod
    def _convex(cls, points: Points) -> Points:
        if tuple(points[0]) != (0, 0):
            raise ValueError("the curve must start at [0, 0]: an idle battery discharges nothing")
        for gentler, steeper in pairwise(segments(points)):
            if steeper.slope < gentler.slope - 1e-9:
                raise ValueError(f"the curve flattens at {steeper.low:g} kW; each piece must be steeper")
        return points

    def law(self, capacity_kwh: float) -> WearLaw:
        lines = tuple(
            (piece.slope / self.lifetime_kwh, piece.intercept / self.lifetime_kwh)
            for piece in segments(self.effective_power)
        )
        return WearLaw((WearZone(discharge_lines=lines),))
