"""Fitted and derived parameters as TOML that a person can read."""

from typing import Any

import tomlkit

from models.ageing import Ageing
from models.electrical.battery_model import BatteryModel


def model_text(model: BatteryModel) -> str:
    return tomlkit.dumps(_rounded(model.model_dump(exclude_none=True), 5))


def ageing_text(ageing: Ageing) -> str:
    """Tables to paste under a site's `[[battery]]`."""
    return tomlkit.dumps({"battery": {"ageing": _rounded(ageing.model_dump(exclude_none=True), 7)}})


def _rounded(value: Any, digits: int) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item, digits) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_rounded(item, digits) for item in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value
