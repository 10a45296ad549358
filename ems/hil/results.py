"""What a played scenario leaves behind: a report, JUnit XML and JSON."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from drivers.outputs import json_text, write_text
from ems.hil.player import Performance
from ems.hil.script import Script
from ems.hil.stage import Moment
from ems.hil.verdicts import Verdict, judge
from ems.report import charts
from ems.report.blocks import Chart, Report, Table
from ems.report.page import render

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_MOST_POINTS = 5000


class Results:
    def __init__(self, script: Script, performance: Performance) -> None:
        self._script, self._performance = script, performance
        self.verdicts = judge(script.scenario, performance)
        self._counts = Counter(verdict.result for verdict in self.verdicts)

    @property
    def passed(self) -> bool:
        return not self._counts["fail"]

    @property
    def answer(self) -> str:
        counts = self._counts
        skipped = f", {counts['skipped']} skipped" if counts["skipped"] else ""
        word = "PASS" if self.passed else "FAIL"
        return f"{word}: {counts['pass']} of {counts.total()} expectations met{skipped}."

    @property
    def table(self) -> Table:
        rows = [
            (v.result.upper() if v.result == "fail" else v.result, v.name, v.expected, v.seen)
            for v in self.verdicts
        ]
        return Table("Expectations", ("Result", "What", "Expected", "Seen"), rows)

    def write(self, folder: Path) -> dict[str, Any]:
        """Returns the summary that it has also written."""
        summary = {
            "format_version": 1,
            "scenario": self._script.name,
            "passed": self.passed,
            "expectations": [verdict._asdict() for verdict in self.verdicts],
            "seconds": self._performance.seconds,
            "report": str(folder / "report.html"),
            "junit": str(folder / "junit.xml"),
        }
        write_text(folder / "result.json", json_text(summary))
        write_text(folder / "junit.xml", self._junit())
        write_text(folder / "report.html", render(self._report()))
        return summary

    def _junit(self) -> str:
        name, counts = self._script.name, self._counts
        figures = {
            "tests": counts.total(),
            "failures": counts["fail"],
            "skipped": counts["skipped"],
            "errors": 0,
        }
        suites = ElementTree.Element("testsuites")
        suite = ElementTree.SubElement(suites, "testsuite", {key: str(n) for key, n in figures.items()})
        suite.attrib |= {"name": name, "time": f"{self._performance.seconds:.3f}"}
        suite.extend(_test_case(name, verdict) for verdict in self.verdicts)
        ElementTree.SubElement(suite, "system-out").text = self._performance.controller_log
        ElementTree.indent(suites)
        text = ElementTree.tostring(suites, encoding="unicode")
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{_NOT_IN_XML.sub("", text)}\n'

    def _report(self) -> Report:
        script, moments = self._script, self._performance.moments
        shown = moments[:: len(moments) // _MOST_POINTS + 1]
        minutes = [moment.from_min for moment in shown]

        def chart(title: str, unit: str, *quantities: str) -> Chart:
            labels = [label for label in shown[0].plant if label.rpartition(".")[2] in quantities]
            lines = [
                charts.line(label, minutes, [m.plant[label] for m in shown], steps=True) for label in labels
            ]
            return Chart(title, charts.figure(lines, "minute", unit))

        blocks: list[Table | Chart | str] = [script.scenario.description, self.table]
        blocks.append(chart("Power", "kW", "power_kw", "demand_kw", "unserved_kw"))
        blocks += [chart("State of charge", "SoC", "soc")] if script.site.batteries else []
        blocks.append(Table("What happened", ("Minute", "Event"), self._events()))
        return Report(f"Scenario {script.name}", self.answer, blocks)

    def _events(self) -> list[tuple[float, str]]:
        events = []
        for fault in self._script.scenario.faults:
            text = f"{fault.kind}, {fault.target}" + ("" if fault.value is None else f", {fault.value:g}")
            events.append((fault.from_min, f"Fault: {text}"))
            events += [(fault.to_min, f"Mended: {text}")] if fault.to_min else []
        for before, now in pairwise([Moment(0, 0, {}, {}, frozenset()), *self._performance.moments]):
            events += [
                (round(now.from_min, 2), f"Order: {label} = {value:g}")
                for label, value in now.orders.items()
                if label.endswith((".run", ".connect")) and before.orders.get(label) != value
            ]
            if now.alarms is not None and before.alarms is not None:
                for word, names in (
                    ("Alarm", now.alarms - before.alarms),
                    ("Cleared", before.alarms - now.alarms),
                ):
                    events += [(round(now.from_min, 2), f"{word}: {name}") for name in sorted(names)]
        return sorted(events, key=lambda event: event[0])


def _test_case(scenario: str, verdict: Verdict) -> ElementTree.Element:
    case = ElementTree.Element("testcase", classname=f"hil.{scenario}", name=verdict.name)
    if verdict.result != "pass":
        tag = "failure" if verdict.result == "fail" else "skipped"
        ElementTree.SubElement(case, tag, message=f"Expected {verdict.expected}; saw: {verdict.seen}")
    return case
