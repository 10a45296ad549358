"""Forecasts every series of a site for one plan."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np
from threadpoolctl import LibController, ThreadpoolController

from ems.forecast import FORECASTERS, PERFECT
from ems.forecast.clock import on_the_clock
from ems.forecast.curtailed import TYPICAL_CLEARNESS, uncurtailed
from ems.forecast.history import OPENING, forecast_points
from ems.forecast.implied import implied_power
from ems.forecast.observations import Observations
from ems.forecast.series import Series
from models.arrays import Floats
from models.conditions import Conditions
from models.errors import InputError
from models.site import Site
from models.snapshot import GRID, Point
from models.sun import clear_day_share
from models.timing import DAY_S


class SiteForecaster:
    def __init__(self, site: Site, method: str, truth: Conditions | None = None) -> None:
        if method not in (*FORECASTERS, PERFECT):
            raise InputError(
                f"there is no forecast {method!r}; use one of {', '.join([*FORECASTERS, PERFECT])}"
            )
        if method == PERFECT and truth is None:
            raise InputError("a perfect forecast needs a log of the future; on a real site use `quantile`")
        self._site = site
        self._forecaster = partial(_checked, method if method in FORECASTERS else "persistence")
        self.truth = truth if method == PERFECT else None
        self._weather: Conditions | None = None
        self._implied: Conditions | None = None
        self._kept: dict[Point, dict[str, Any]] = {}
        self._kept_from_s = -np.inf
        self.estimated_share: dict[str, float] = {}
        """By source, after `futures`: how much of its last week's energy was hidden by curtailment."""

    def futures(self, seen: Observations, steps: int) -> dict[Point, Floats]:
        """For each series, equally likely futures at the planning step: one row each."""
        edges_s = seen.start_s + seen.history.step_s * np.arange(steps + 1)
        edges_s[0] += seen.elapsed_s
        if not 0 <= seen.start_s - self._kept_from_s < DAY_S:
            self._kept, self._kept_from_s = {}, seen.start_s
        with _one_thread():
            futures = {point: self._futures_of(point, seen, edges_s) for point in forecast_points(self._site)}
        for source in self._site.assets.sources:
            if source.clips_at_kw < np.inf:
                point = (source.name, "available_kw")
                futures[point] = futures[point].clip(max=source.clips_at_kw)
        return futures

    def spot_per_kwh(self, seen: Observations, steps: int) -> tuple[Floats, bool]:
        """Published prices, continued by those of the days before. Also says if any had to be made up."""
        step_s, spot = seen.history.step_s, self.truth or seen.spot
        per_day = round(DAY_S / step_s)
        back = 7 * per_day
        if not spot or (GRID, "spot_per_kwh") not in spot.series:
            return np.zeros(steps), True
        prices = spot.means((GRID, "spot_per_kwh"), seen.start_s + step_s * np.arange(-back, steps + 1))
        known = np.flatnonzero(np.isfinite(prices))
        if not len(known):
            return np.zeros(steps), True
        has_gap = bool(np.isnan(prices[back : max(known[-1], back + 1)]).any())
        inner = np.arange(known[0], known[-1] + 1)
        prices[inner] = np.interp(inner, known, prices[known])
        last_day = np.nan_to_num(
            prices[max(known[-1] + 1 - per_day, 0) : known[-1] + 1], nan=prices[known].mean()
        )
        prices[known[-1] + 1 :] = np.resize(last_day, len(prices) - known[-1] - 1)
        return np.nan_to_num(prices[back:], nan=prices[known].mean()), has_gap

    def _futures_of(self, point: Point, seen: Observations, edges_s: Floats) -> Floats:
        known = self.truth.means(point, edges_s) if self.truth else None
        if known is not None and not np.isnan(known).any():
            return known[np.newaxis]
        guess = self._guess(point, seen, len(edges_s) - 1)
        return guess if known is None else np.where(np.isnan(known), guess, known)

    def _guess(self, point: Point, seen: Observations, steps: int) -> Floats:
        history, name = seen.history, point[0]
        source = next((source for source in self._site.assets.sources if source.name == name), None)
        series = Series(
            history.step_s,
            history.series[point],
            seen.present.get(point),
            partial(self._typical, name, seen.start_s, history.step_s),
            high=source.rated_kw if source else np.inf,
            modelled=self._modelled(point, seen, steps) if source else None,
            strayed=_strayed(history.series[point], history.series[name, OPENING]),
            left_share=1 - seen.elapsed_s / history.step_s,
            is_solar=bool(source and source.is_solar),
            kept=self._kept.setdefault(point, {}),
        )
        if source:
            series, self.estimated_share[name] = uncurtailed(series, name, seen)
            return self._forecaster(series, steps)
        return on_the_clock(self._forecaster, series, self._site, seen, steps)

    def _modelled(self, point: Point, seen: Observations, steps: int) -> Floats | None:
        if seen.weather is not self._weather:
            self._weather = seen.weather
            self._implied = implied_power(self._site, seen.weather) if seen.weather else None
        if self._implied is None or point not in self._implied.series:
            return None
        history = seen.history
        return self._implied.means(
            point, history.start_s + history.step_s * np.arange(len(history) + steps + 1)
        )

    def _typical(self, name: str, start_s: float, step_s: float) -> Floats:
        site, middles_s = self._site, start_s + step_s * (np.arange(round(DAY_S / step_s)) + 0.5)
        for source in site.assets.sources:
            if source.name == name and source.is_solar:
                return TYPICAL_CLEARNESS * source.rated_kw * clear_day_share(site, middles_s)
        levels = {source.name: 0.15 * source.rated_kw for source in site.assets.sources}
        levels |= {load.name: load.typical_kw or 1e-3 for load in site.loads}
        levels |= {load.name: load.usual_driver for load in site.assets.flexible}
        return np.full(len(middles_s), levels[name])


def _checked(method: str, series: Series, steps: int) -> Floats:
    futures = np.asarray(FORECASTERS[method](series, steps), dtype=float)
    if futures.ndim != 2 or not len(futures) or futures.shape[1] < steps or not np.isfinite(futures).all():
        raise InputError(
            f"the forecaster {method!r} must give one row of {steps} finite values for each future; "
            f"it gave {np.isfinite(futures).sum()} such values in the shape {futures.shape}"
        )
    return futures


@contextmanager
def _one_thread() -> Iterator[None]:
    """Threads gain nothing on matrices this small, and then spin on the cores that control needs."""
    busy = [(pool, threads) for pool in _blas_pools() if (threads := pool.num_threads) != 1]
    for pool, _ in busy:
        pool.set_num_threads(1)
    try:
        yield
    finally:
        for pool, threads in busy:
            pool.set_num_threads(threads)


@cache
def _blas_pools() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _strayed(past: Floats, opening: Floats) -> Floats:
    """A step whose start was not seen is taken to have begun halfway from the one before."""
    strayed = past - opening
    unseen = np.isnan(strayed).nonzero()[0]
    if len(unseen):
        strayed[unseen] = np.nan_to_num(past[unseen] - past[unseen - 1]) / 2
    return strayed
