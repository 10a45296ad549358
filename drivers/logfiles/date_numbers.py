"""Dates written as bare numbers, in a column or in a file's name."""

import re
from pathlib import PurePath

import numpy as np

from drivers.logfiles.dates import DAY_S, Stamps, WrittenDate, read_date
from models.arrays import Floats

_SPREADSHEET_1970 = 25_569


def compact_stamps(numbers: Floats) -> Stamps:
    """Numbers such as 20240331, 2024033114, 202403311430 and 20240331143000."""
    numbers = np.where((numbers > 1e7) & (numbers < 1e14), numbers, 0)
    whole = numbers.astype(np.int64) * 10 ** (14 - len(str(int(np.median(numbers)))) // 2 * 2)
    days, index = np.unique(whole // 10**6, return_inverse=True)
    seconds = whole // 10**4 % 100 * 3600.0 + whole // 100 % 100 * 60 + whole % 100
    return Stamps(seconds, None, tuple(read_date(str(day)) for day in days), index)


def calendar_numbers(numbers: Floats, unit: str | None) -> Stamps | None:
    """Compact dates, epoch times in any unit, or the days that spreadsheets count."""
    low, middle, high = np.quantile(numbers[np.isfinite(numbers)], [0.05, 0.5, 0.95])
    if re.fullmatch(r"(19[7-9]|20[0-9])\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}", f"{middle:.0f}"):
        return compact_stamps(numbers)
    for per_second in (1, 1e3, 1e6, 1e9):
        if low / per_second > 3e8 and high / per_second < 4.2e9:
            return Stamps(np.round(numbers / per_second, 3), np.zeros(len(numbers)))
    if unit is None and low > 29_000 and high < 66_000:
        return Stamps(np.round((numbers - _SPREADSHEET_1970) * DAY_S))
    return None


def date_in_name(label: str) -> WrittenDate | None:
    """A date in a file's name, or in folders such as 2024/03/31."""
    path = PurePath(label)
    for text in (path.name, "/".join(path.parts[-3:])):
        if found := re.search(
            r"(?<!\d)((?:19|20)\d\d)[-_./ ]?([01]\d)[-_./ ]?([0-3]\d)(?:\d{4}|\d{6})?(?!\d)", text
        ):
            return read_date("-".join(found.groups()))
        if found := re.search(
            r"(?<!\d)(\d{4}([-_.])\d\d?\2\d\d?|\d\d?([-_.])\d\d?\3(\d{4}|\d\d))(?!\d)", text
        ):
            return read_date(found[0])
        if found := re.search(r"(?<!\d)(\d\d)(\d\d)(20\d\d|\d\d)(?!\d)", path.name):
            return WrittenDate((int(found[1]), int(found[2]), int(found[3])), None, "ymd")
    return None
