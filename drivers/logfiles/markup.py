"""Tables in a web page or in Excel 2003's XML, which portals often send under the name .xls."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from html.parser import HTMLParser

from drivers.logfiles import limits
from drivers.logfiles.table import NoTableError

Rows = list[list[str | float]]
_ROWS, _CELLS, _UNSHOWN = ("tr", "row"), ("td", "th", "cell"), ("script", "style", "comment")


def looks_like_markup(text: bytes) -> bool:
    return re.match(rb"\s*<[!?a-zA-Z]", text) is not None


def markup_sheets(text: bytes, label: str) -> dict[str, Rows]:
    """Each table's rows, by the name of its sheet or else by its number."""
    limits.MARKUP_BYTES.check(len(text), label)
    parser = _Parser(label)
    # The parser asserts on a damaged declaration.
    try:
        parser.feed(text.decode(errors="replace"))
    except AssertionError:
        raise NoTableError(f"{label}: a damaged web page or XML; export it again") from None
    if not any(parser.sheets.values()):
        raise NoTableError(f"{label}: a web page or XML with no table; export the log as CSV or xlsx")
    return parser.sheets


@dataclass
class _Grid:
    rows: Rows = field(default_factory=list)
    covered_until: dict[int, int] = field(default_factory=dict)
    """For each column, the last row that a merged cell above takes up."""
    column: int = -1
    """Where the open cell is."""
    is_open: bool = False


class _Parser(HTMLParser):
    def __init__(self, label: str) -> None:
        super().__init__()
        self.sheets: dict[str, Rows] = {}
        self._label, self._sheet_name = label, ""
        self._nested: list[_Grid] = []
        self._cells = 0
        self._is_shown, self._is_number = True, False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = _local(tag), {_local(key): value or "" for key, value in attrs}
        if tag in _UNSHOWN:
            self._is_shown = False
        elif tag == "worksheet":
            self._sheet_name = given.get("name", "")
        elif tag == "table":
            self._nested.append(_Grid())
            name = self._sheet_name if self._sheet_name not in self.sheets else ""
            self.sheets[name or f"table {len(self.sheets) + 1}"] = self._nested[-1].rows
        elif self._nested and tag in _ROWS:
            self._nested[-1].rows.append([])
            self._nested[-1].is_open = False
        elif self._nested and tag in _CELLS:
            self._open_cell(self._nested[-1], given)
        elif tag == "data" and self._is_shown:
            self._is_number = given.get("type") == "Number"
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        tag = _local(tag)
        if tag in _UNSHOWN:
            self._is_shown = True
        elif self._nested and tag == "table":
            self._nested.pop()
        elif self._nested and tag in _CELLS:
            self._nested[-1].is_open = self._is_number = False

    def handle_data(self, data: str) -> None:
        if self._is_shown and self._nested and (grid := self._nested[-1]).is_open:
            row = grid.rows[-1]
            row[grid.column] = re.sub(r"\s+", " ", f"{row[grid.column]}{data}").lstrip()
            if self._is_number:
                with suppress(ValueError):
                    row[grid.column] = float(row[grid.column])
                    grid.is_open = False

    def _open_cell(self, grid: _Grid, given: dict[str, str]) -> None:
        """Merged and skipped cells leave blanks, so that every reading stays under its heading."""

        def whole(key: str) -> int:
            return int(given[key]) if re.fullmatch(r"[0-9]{1,9}", given.get(key, "")) else 0

        if not grid.rows:
            grid.rows.append([])
        row, number = grid.rows[-1], len(grid.rows)
        grid.column = max(len(row), whole("index") - 1)
        while grid.covered_until.get(grid.column, 0) >= number:
            grid.column += 1
        beyond = grid.column + max(whole("colspan"), whole("mergeacross") + 1)
        self._cells += beyond - len(row)
        limits.COLUMNS.check(beyond, self._label)
        limits.SHEET_CELLS.check(max(self._cells, beyond * number), self._label)
        row += [""] * (beyond - len(row))
        if below := max(whole("rowspan") - 1, whole("mergedown")):
            grid.covered_until |= dict.fromkeys(range(grid.column, beyond), number + below)
        grid.is_open = True


def _local(name: str) -> str:
    return name.rpartition(":")[2]
