"""Web pages and Excel 2003 XML under the name .xls."""

import pytest

from models.errors import InputError

PAGE = """
<html><head><style>td { color: red }</style></head><body>
<table><tr><td>Plant</td><td>North &amp; South</td></tr></table>
<table>
  <tr><th rowspan="2">Time<th colspan=2>Power (kW)
  <tr><th>Load<th><b>PV</b>
  <tr><td>15/06/2024&nbsp;10:00</td><td> 1,5 </td><td>4</td></tr>
  <tr><td>15/06/2024<br>11:00</td><td><span>2</span>,5</td><td>5</td></tr>
</table></body></html>
"""


def xml_sheet(name, load_kw):
    def cell(kind, value, place=""):
        return f'<Cell {place}><Data ss:Type="{kind}">{value}</Data></Cell>'

    rows = [cell("String", "Time") + cell("String", "PV (kW)") + cell("String", "Load (kW)")]
    for hour, value in zip((10, 11), load_kw, strict=True):
        rows.append(cell("DateTime", f"2024-06-15T{hour}:00:00.000") + cell("Number", value, 'ss:Index="3"'))
    return f'<Worksheet ss:Name="{name}"><Table><Row>{"</Row><Row>".join(rows)}</Row></Table></Worksheet>'


def test_a_web_page_with_merged_headings(read):
    log = read(PAGE, "export.xls")
    assert log.power_kw(log.find("load")).tolist() == [1.5, 2.5]
    assert log.power_kw(log.find("pv")).tolist() == [4, 5]


def test_excel_xml_keeps_skipped_cells_in_place_and_its_numbers_typed(read):
    book = f'<?xml version="1.0"?><Workbook>{xml_sheet("A", (1, 2))}{xml_sheet("B", (385, 2.966))}</Workbook>'
    log = read(book, "export.xls", sheet="b")
    assert log.power_kw(log.find("load")).tolist() == [385, 2.966]


def test_a_huge_merged_cell_is_refused(read):
    with pytest.raises(InputError, match="2,000 columns"):
        read('<table><tr><td colspan="999999999">1', "export.xls")


def test_a_page_cut_anywhere_gives_no_traceback(read):
    outcomes = set()
    for end in range(0, len(PAGE), 7):
        try:
            outcomes.add(read(PAGE[:end], "export.xls").rows)
        except InputError:
            outcomes.add(None)
    assert outcomes >= {None, 2}
