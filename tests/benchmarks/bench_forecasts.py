"""Forecasts of the next 24 hours on real series, beside a ridge regression and last week's values.

Hourly means, from history alone: 120 evenly spaced origins, each with 84 days before it. Errors are mean
absolute errors as shares of persistence's, which repeats the last 24 hours.
"""

import sys

import numpy as np
import pandas as pd

from ems.forecast.futures import SiteForecaster
from ems.forecast.history import DAYS, History
from ems.forecast.observations import Observations
from models.conditions import Conditions
from tests.benchmarks.cases import league_script
from tests.sites import genset, paper_site
from tests.support import DATA

ORIGINS, PAST_H, LEVELS = 120, 24 * DAYS, np.arange(1, 10) / 10
LOAD, PV = ("load", "demand_kw"), ("pv", "available_kw")


def read(name, **options):
    return pd.read_csv(DATA / name, index_col=0, parse_dates=True, **options)


def hourly(series):
    return series.resample("h").mean().interpolate()


def real_series():
    """Loads and arrays, each on the clock of its own file."""
    espino, rye = league_script().espino(), read("rye/train.csv")
    ouessant, home = (
        read("ouessant/Ouessant_data_2016.csv", skiprows=1),
        read("solar-home/data_2011-2012.csv"),
    )
    hierro = pd.concat(read(f"el-hierro/{months}_17.csv") for months in ("Jan_Mar", "Apr_Jun", "Jul_Sep"))
    loads = {
        "El Espino": espino.load_kw["2016-10-01":"2017-06-30"],
        "Ouessant": ouessant.Load,
        "Rye": rye.consumption,
        "Solar home": home.GC,
        "El Hierro": hierro.demand,
    }
    arrays = {
        "El Espino": espino.pv_kw,
        "Ouessant": ouessant.Ppv1k,
        "Rye": rye.pv_production,
        "Solar home": home.GG,
    }
    air = {"Ouessant": ouessant.Temp, "Rye": rye.temp}
    return [{name: hourly(series) for name, series in kind.items()} for kind in (loads, arrays, air)]


def ours(series, point, origins, air=None):
    """The deciles of each origin's forecast."""
    values, start_s = series.to_numpy(), series.index[0].timestamp()
    site = paper_site(genset=[genset()], pv=[{"rated_kw": values.max()}] * (point == PV))
    log = Conditions(start_s, 3600, {point: values})
    weather = None if air is None else Conditions(start_s, 3600, {("weather", "air_degc"): air.to_numpy()})
    for origin_s in start_s + 3600.0 * origins:
        history = History(site)
        history.learn(log, origin_s)
        seen = Observations(start_s=origin_s, history=history.before(origin_s), present={}, weather=weather)
        yield np.quantile(SiteForecaster(site, "quantile").futures(seen, 24)[point], LEVELS, axis=0)


def ridge(past):
    """One model for each lead, of the departure from the last seven days' mean at that hour."""
    known, places = np.append(past, np.zeros(24)), np.arange(PAST_H + 24)
    usual, sums = (
        np.mean([known[places - 24 * day] for day in range(1, 8)], axis=0),
        np.append(0, past.cumsum()),
    )
    origins = np.arange(14 * 24, PAST_H + 1)
    level = (sums[origins] - sums[origins - 24]) / 24 - (sums[origins] - sums[origins - 168]) / 168
    for lead in range(24):
        at = origins + lead
        lags = [known[at - 24 * days] - usual[at] for days in (1, 7, 14)]
        rows, seen = np.column_stack([(past - usual[:PAST_H])[origins - 1], level, *lags]), at < PAST_H
        gram = rows[seen].T @ rows[seen]
        penalty = (2e-4 * np.trace(gram) + 1e-12) * np.eye(5)
        yield usual[at[-1]] + rows[-1] @ np.linalg.solve(
            gram + penalty, rows[seen].T @ (known - usual)[at[seen]]
        )


def figures(series, point, air=None):
    values = series.to_numpy()
    origins = np.linspace(PAST_H, len(values) - 25, ORIGINS).astype(int)
    hours = origins[:, np.newaxis] + np.arange(24)
    truth, deciles = values[hours], np.stack(list(ours(series, point, origins, air)), axis=1)
    naive = np.abs(values[hours - 24] - truth).mean()
    guesses = (
        deciles[4],
        [list(ridge(values[origin - PAST_H : origin])) for origin in origins],
        values[hours - 168],
    )
    missed, levels = truth - deciles, LEVELS[:, np.newaxis, np.newaxis]
    uncertain = deciles[-1] - deciles[0] > 1e-3 * values.max()
    return {
        **{
            who: np.abs(guess - truth).mean() / naive
            for who, guess in zip(("ours", "ridge", "last week"), guesses, strict=True)
        },
        "pinball": np.maximum(levels * missed, (levels - 1) * missed).mean() / naive,
        "coverage": ((deciles[0] <= truth) & (truth <= deciles[-1]))[uncertain].mean(),
    }


def by_month(series):
    """From an origin every five hours, after the first week."""
    values = series.to_numpy()
    origins = np.arange(7 * 24, len(values) - 24, 5)
    hours = origins[:, np.newaxis] + np.arange(24)
    medians = [deciles[4] for deciles in ours(series, PV, origins)]
    errors = {"ours": medians - values[hours], "persistence": values[hours - 24] - values[hours]}
    table = pd.DataFrame(
        {who: np.abs(error).mean(axis=1) for who, error in errors.items()}, series.index[origins]
    )
    months = table.resample("MS").sum()
    return months.ours / months.persistence


def main():
    if not DATA.is_dir():
        sys.exit(f"These series need the public data under {DATA}; set EMS_DATA")
    loads, arrays, air = real_series()
    rows = {f"{name}, load": figures(series, LOAD) for name, series in loads.items()}
    rows |= {f"{name}, load with temperature": figures(loads[name], LOAD, degc) for name, degc in air.items()}
    rows |= {f"{name}, PV": figures(series, PV) for name, series in arrays.items()}
    print("Pinball loss is the mean over the deciles, as a share of persistence's error.")
    print(pd.DataFrame(rows).T.to_string(float_format="{:.3f}".format), flush=True)
    for name, series in arrays.items():
        months = by_month(series)
        print(
            f"{name}, PV, by month: {months.min():.2f} to {months.max():.2f} in {months.idxmax():%B %Y}",
            flush=True,
        )


if __name__ == "__main__":
    main()
