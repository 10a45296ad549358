"""The passes over a forecast's past errors that take a plan's time. Compiled by Numba.

Arrays have a row for each day and a column for each lead, and errors are NaN where they are unknown.
"""

from math import isnan

from ems.forecast.kernel import kernel
from models.arrays import Flags, Floats, Integers

_SIZE_DAYS = 10.0
"""The half-life with which the size of errors is followed."""
_MOST_RESCALING, _SETTLES_IN_DAYS = 4.0, 5
_LEAST_KNOWN, _LEAST_SIZE = 0.75, 0.01
_PROOF = 4.0
"""The square of the standard errors by which a site must show that another guess is better."""


@kernel
def usable_days(errors: Floats, per_day: int, usable: Flags) -> Flags:
    """Days that are mostly unknown tell nothing, nor do those from before it began to vary."""
    days, leads, latest = len(errors), min(per_day, errors.shape[1]), 0.0
    for turn in range(2):
        for day in range(0 if turn else max(days - 3, 0), days):
            known, size = 0, 0.0
            for lead in range(leads):
                if not isnan(errors[day, lead]):
                    known, size = known + 1, size + abs(errors[day, lead])
            latest += 0.0 if turn else size / min(days, 3)
            usable[day] = known >= _LEAST_KNOWN * leads and size >= _LEAST_SIZE * latest
    return usable


@kernel
def rescale(errors: Floats, per_day: int, reach: int, sizes: Floats, near: Floats) -> None:
    """Bring each error from the size that they had before it to the size that they have now.

    `sizes` gets those, with a last row for now, and `near` their sums over the leads within `reach`.
    """
    days, leads = errors.shape
    weight, fading = 0.0, 0.5 ** (1 / _SIZE_DAYS)
    for day in range(days):
        weight = 1 + fading * weight
        for lead in range(leads):
            if isnan(errors[day, lead]):
                # Leads that the latest days have not reached yet repeat those of their first day.
                errors[day, lead] = errors[day, lead % per_day] if lead >= per_day else 0.0
            if not day:
                sizes[0, lead] = abs(errors[0, lead])
            sizes[day + 1, lead] = sizes[day, lead] + (abs(errors[day, lead]) - sizes[day, lead]) / weight
    for day in range(days + 1):
        total = 0.0
        for lead in range(-reach - 1, reach):
            total += sizes[day, min(max(lead, 0), leads - 1)]
        for lead in range(leads):
            total += sizes[day, min(lead + reach, leads - 1)] - sizes[day, max(lead - reach - 1, 0)]
            near[day, lead] = max(total, 0.0) + (2 * reach + 1) * 1e-12
    for day in range(days):
        settled = min(day / _SETTLES_IN_DAYS, 1.0)
        for lead in range(leads):
            errors[day, lead] *= 1 + settled * (min(near[days, lead] / near[day, lead], _MOST_RESCALING) - 1)


@kernel
def lay_out(
    paths: Floats, rows: Integers, centre: Floats, scores: Floats, unseen: Floats, members: Floats
) -> None:
    """Each member is its row of the paths, about their centre, with its score of what they do not show."""
    for member in range(len(members)):
        for lead in range(len(centre)):
            members[member, lead] = paths[rows[member], lead] - centre[lead] + scores[member] * unseen[lead]


@kernel
def move_as_proven(guesses: Floats, others: Floats, outcomes: Floats, sums: Floats) -> None:
    """Regress each lead's misses on what the others told, and keep what is beyond chance. `sums` is zeros."""
    for day in range(len(outcomes)):
        for lead in range(guesses.shape[1]):
            told, missed = others[day, lead] - guesses[day, lead], outcomes[day, lead] - guesses[day, lead]
            if told != 0 and not isnan(missed):
                sums[0, lead] += told * missed
                sums[1, lead] += told * told
                sums[2, lead] += missed * missed
                sums[3, lead] += 1
    for lead in range(guesses.shape[1]):
        both, power = max(sums[0, lead], 0.0), sums[1, lead] + 1e-12
        noise = (sums[2, lead] - both**2 / power + 1e-9) / max(sums[3, lead] - 3, 1e-12)
        share = min(both / power - _PROOF * noise / (both + 1e-12), 1.0)
        for day in range(len(guesses) if share > 0 else 0):
            guesses[day, lead] += share * (others[day, lead] - guesses[day, lead])
