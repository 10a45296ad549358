"""How large a log may be. Ten years of one-minute rows are 5.3 million rows."""

from typing import NamedTuple

from models.errors import InputError


class Limit(NamedTuple):
    most: int
    what: str
    remedy: str

    def check(self, found: float, label: str) -> None:
        if found > self.most:
            raise InputError(f"{label}: over the limit of {self.most:,} {self.what}; {self.remedy}")


_LESS = "export a shorter period or fewer columns"
BYTES = Limit(2_000_000_000, "bytes once unpacked", _LESS)
MARKUP_BYTES = Limit(200_000_000, "bytes in a web page or XML", "save it as CSV")
PACKING = Limit(500, "bytes unpacked per byte stored", "no log packs so well, so check the file")
FILES = Limit(50_000, "files", "give a folder that holds only the logs")
ROWS = Limit(30_000_000, "rows", "export a shorter period or a longer step")
COLUMNS = Limit(2_000, "columns", "export only the columns that you need")
CELLS = Limit(400_000_000, "cells", _LESS)
SHEET_CELLS = Limit(50_000_000, "cells in a sheet", "clear stray cells far from the table, or save it as CSV")
STEPS = Limit(ROWS.most, "steps from its first time to its last", "check its dates, or raise log.step_min")


def check_shape(rows: int, columns: int, label: str) -> None:
    ROWS.check(rows, label)
    COLUMNS.check(columns, label)
    CELLS.check(rows * columns, label)
