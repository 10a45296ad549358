"""Numbers, with any decimal and thousands mark, and the words that stand for a missing one."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drivers.logfiles.cells import Cells, as_floats, clean, distinct, is_text, sample
from drivers.logfiles.units import ENERGY_KWH, POWER_KW, known_unit
from models.arrays import Floats

_NUMBER = re.compile(
    r"[$€£]?\s?(?P<sign>[-+]?)[$€£]?(?P<digits>\d+(?:[ '\u2019]\d{3})*(?:[.,]\d+)*[.,]?|[.,]\d+)"
    r"(?P<exponent>[eE][-+]?\d{1,3})?\s?(?P<unit>[^\d\s.,:/-]\S{0,7})?",
    re.ASCII,
)
_ACCOUNTING_NEGATIVE = re.compile(r"\(\s*([^()]+?)\s*\)|([\d.,' ]*\d) ?-")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{2,3}})*[{mark}]\d{{3}}") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}
_STATES = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}
_NO_READING = re.compile(r"(?i)unavailable|unknown|nan|null|none|n/?[ad]|#.*|-+")
_LARGEST = 1e20


class Numbers(NamedTuple):
    values: Floats
    unit: str | None
    """Written in the cells, as in `1.2 kW`."""
    unread: dict[str, int]
    """How often each text that is no number occurs."""


def _match(text: str) -> re.Match[str] | None:
    if len(text) >= 64:
        return None
    if accounting := _ACCOUNTING_NEGATIVE.fullmatch(text):
        text = f"-{accounting[1] or accounting[2]}"
    match = _NUMBER.fullmatch(text)
    if match and match["unit"] and match["unit"] not in "$€£°" and not known_unit(match["unit"]):
        return None
    return match


def is_number(text: str) -> bool:
    return _match(clean(text)) is not None


def holds_numbers(cells: Cells) -> bool:
    """Whether a column is one of readings, however many of them are missing."""
    if not is_text(cells):
        return bool(pa.types.is_floating(cells.type))
    texts = [text for text in sample(cells) if not _NO_READING.fullmatch(text)]
    return 3 * sum(is_number(text) or text.lower() in _STATES for text in texts) >= len(texts)


def proved_mark(digits: str) -> str | None:
    """The decimal mark that one number proves, if any: 1,234 proves nothing."""
    marks = [c for c in digits if c in ".,"]
    if not marks:
        return None
    if len(marks) > 1:
        return _OTHER_MARK[marks[-1]] if marks[0] == marks[-1] else marks[-1]
    return None if _GROUPED[marks[0]].fullmatch(digits) else marks[0]


def _digits(texts: Iterable[str]) -> list[str]:
    return [match["digits"] for text in texts if (match := _match(clean(text))) and not match["exponent"]]


def decimal_evidence(cells: Cells) -> tuple[str | None, str | None]:
    """The decimal mark that a column shows; failing that, a number in it that could be read both ways."""
    if not is_text(cells):
        return None, None
    digits = _digits(sample(cells))
    if not any(map(proved_mark, digits)):
        digits = _digits(distinct(cells)[0])
    proofs = Counter(filter(None, map(proved_mark, digits)))
    if proofs:
        return proofs.most_common(1)[0][0], None
    doubtful = next((number for number in digits if not number.replace(" ", "").isdigit()), "")
    if not re.search("[.,]", doubtful):
        return None, None
    # Whoever writes three decimals every time does not write 385 bare, so 2,966 is in the thousands.
    if any(len(number) in (2, 3) and number.isdigit() for number in digits):
        return _OTHER_MARK[doubtful[-4]], None
    return None, doubtful


def read_numbers(cells: Cells, decimal: str = ".") -> Numbers:
    values = _plain_numbers(cells, decimal)
    if values is None:
        return _written_numbers(cells, decimal)
    if not (wild := (values > _LARGEST) | (values < -_LARGEST)).any():
        return Numbers(values, None, {})
    return Numbers(np.where(wild, np.nan, values), None, {"infinity": int(wild.sum())})


def _plain_numbers(cells: Cells, decimal: str) -> Floats | None:
    """The fast way, for a column of nothing but bare numbers and blanks."""
    if isinstance(cells, pa.DoubleArray):
        return cells.to_numpy(zero_copy_only=False)
    if is_text(cells) and decimal == ",":
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    try:
        return as_floats(cells)
    except pa.ArrowException:
        return None


def _written_numbers(cells: Cells, decimal: str) -> Numbers:
    texts, index = distinct(cells)
    parsed = [_parse(clean(text), decimal) for text in texts]
    unit = next((unit for _, unit in parsed if unit), None)
    values = np.array([value * conversion(own, unit) for value, own in parsed])
    counts = np.bincount(index, minlength=len(texts))
    unread: Counter[str] = Counter()
    for i in np.flatnonzero(np.isnan(values)):
        if text := clean(texts[i]):
            unread[text] += int(counts[i])
    return Numbers(values[index], unit, unread)


def conversion(unit: str | None, into: str | None) -> float:
    """NaN if the two measure different things."""
    if unit is None or into is None or unit == into:
        return 1.0
    for factors in (POWER_KW, ENERGY_KWH):
        if unit in factors and into in factors:
            return factors[unit] / factors[into]
    return math.nan


def _parse(text: str, decimal: str) -> tuple[float, str | None]:
    match = _match(text)
    if match is None:
        return _STATES.get(text.lower(), math.nan), None
    digits, exponent = re.sub("[ '\u2019]", "", match["digits"]), match["exponent"] or ""
    mark = proved_mark(digits) or (decimal if not exponent else "," if "," in digits else ".")
    whole, _, fraction = digits.partition(mark)
    thousands = _OTHER_MARK[mark]
    if (thousands in whole and not _GROUPED[thousands].fullmatch(whole)) or not f"0{fraction}".isdigit():
        return math.nan, None
    value = float(f"{match['sign']}{whole.replace(thousands, '')}.{fraction}{exponent}")
    return value if abs(value) <= _LARGEST else math.nan, match["unit"] and known_unit(match["unit"])
