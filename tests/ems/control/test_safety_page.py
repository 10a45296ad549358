import re

from tests.support import ROOT


def test_each_field_failure_names_tests_that_exist():
    rows = re.findall(r"^\| (\d+) \|.*\|(.*)\|$", (ROOT / "docs/safety.md").read_text(), re.MULTILINE)
    assert [int(number) for number, _ in rows] == list(range(1, 29))
    for part in (part for _, cell in rows for part in cell.split(";")):
        source = (ROOT / re.search(r"\(\.\./(.*)\)", part)[1]).read_text()
        names = re.findall(r"`(\w+)`", part)
        assert names
        assert [name for name in names if f"def {name}" not in source] == []
