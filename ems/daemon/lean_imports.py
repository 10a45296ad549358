"""Pyomo, pvlib and pandas import much that a plan never uses. Putting that off saves the worker's memory."""

import importlib
import sys
from types import ModuleType
from typing import Any

_UNTIL_USED = (
    *("scipy.stats", "scipy.integrate", "scipy.spatial"),
    *("pvlib.iotools", "pvlib.spectrum", "pvlib.bifacial", "pvlib.ivtools", "pvlib.clearsky"),
    *("pvlib.location", "pvlib.modelchain", "pvlib.scaling", "pvlib.soiling"),
)


class _Deferred(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__path__":
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), name)


def defer_unused_imports() -> None:
    for name in _UNTIL_USED:
        sys.modules.setdefault(name, _Deferred(name))
    # pandas does without it.
    sys.modules.setdefault("pyarrow", None)  # type: ignore[arg-type]
