"""Loops for Numba, where the cost of NumPy's many small calls would be most of a forecast's time."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compiled when first called, so that the daemon's own process, which never forecasts, is spared Numba.

    It cannot call another kernel. It is handed the arrays that it fills, as that compiles far sooner.
    """

    @cache
    def machine_code() -> Callable[..., object]:
        from models.compiled import compiled

        return compiled(function)

    @wraps(function)
    def run(*arguments: Any) -> object:
        return machine_code()(*arguments)

    return cast(Function, run)
