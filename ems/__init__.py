"""An energy-management controller for microgrids. The names in `__all__` are public; all else is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from drivers.driver import Driver, register_driver
    from drivers.tomlfile import load_site
    from ems.api import make_plan, read_log, run_replay, run_study
    from ems.forecast import register_forecaster
    from ems.forecast.series import Series
    from ems.report.result import Result
    from models.ageing import register_ageing_model
    from models.ageing.law import WearLaw, WearZone
    from models.conditions import Conditions
    from models.errors import InputError
    from models.site import Site

__all__ = [
    "Conditions",
    "Driver",
    "InputError",
    "Result",
    "Series",
    "Site",
    "WearLaw",
    "WearZone",
    "load_site",
    "make_plan",
    "read_log",
    "register_ageing_model",
    "register_driver",
    "register_forecaster",
    "run_replay",
    "run_study",
]

# Every command imports this package, so its names are fetched only when they are used.
_HOMES = {
    "drivers.driver": ("Driver", "register_driver"),
    "drivers.tomlfile": ("load_site",),
    "ems.api": ("make_plan", "read_log", "run_replay", "run_study"),
    "ems.forecast": ("register_forecaster",),
    "ems.forecast.series": ("Series",),
    "ems.report.result": ("Result",),
    "models.ageing": ("register_ageing_model",),
    "models.ageing.law": ("WearLaw", "WearZone"),
    "models.conditions": ("Conditions",),
    "models.errors": ("InputError",),
    "models.site": ("Site",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'ems' has no attribute {name!r}")
