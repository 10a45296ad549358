"""Ageing models. Each is one module that turns its parameters into a `WearLaw`."""

from collections.abc import Callable

from models.ageing.copetti import Copetti
from models.ageing.depth import Depth
from models.ageing.drouilhet import Drouilhet
from models.ageing.law import AgeingModel, WearLaw
from models.ageing.throughput import Throughput
from models.ageing.zhao import Zhao
from models.schema import Section

_plugged_in: dict[str, Callable[[float], WearLaw]] = {}


def register_ageing_model(name: str, law_for_capacity: Callable[[float], WearLaw]) -> None:
    """Offer a model of your own under `name`. It is called with the battery's capacity in kWh."""
    if name in ("none", *Ageing.model_fields):
        raise ValueError(f"{name!r} is taken by a built-in ageing model")
    _plugged_in[name] = law_for_capacity


def ageing_model_names() -> list[str]:
    return ["none", *(name for name in Ageing.model_fields if name != "model"), *_plugged_in]


class Ageing(Section):
    """One model prices the wear. The parameters of others may stand beside it, for comparison."""

    model: str = "none"
    """none, drouilhet, copetti, zhao, depth or throughput."""
    drouilhet: Drouilhet | None = None
    """Effective throughput."""
    copetti: Copetti | None = None
    """Time in a working zone."""
    zhao: Zhao | None = None
    """Throughput weighted by SoC."""
    depth: Depth | None = None
    """Convex in the depth of each cycle."""
    throughput: Throughput | None = None
    """The same for every kWh."""

    def law(self, model: str | None, capacity_kwh: float) -> WearLaw:
        name = model or self.model
        if name not in ageing_model_names():
            raise ValueError(
                f"there is no ageing model {name!r}; use one of {', '.join(ageing_model_names())}"
            )
        if name == "none":
            return WearLaw()
        if name in _plugged_in:
            return _plugged_in[name](capacity_kwh)
        parameters: AgeingModel | None = getattr(self, name)
        if parameters is None:
            raise ValueError(
                f"the {name} ageing model has no parameters; add a [battery.ageing.{name}] table "
                "(`ems battery age` derives one from a datasheet)"
            )
        return parameters.law(capacity_kwh)
