"""Whether each expectation was met."""

from math import inf
from typing import Literal, NamedTuple

from ems.hil.player import Performance
from ems.hil.scenario import Expectation, Scenario
from ems.hil.stage import Moment

_TOLERANCE = 1e-6


class Verdict(NamedTuple):
    name: str
    result: Literal["pass", "fail", "skipped"]
    expected: str
    seen: str


def judge(scenario: Scenario, performance: Performance) -> list[Verdict]:
    verdicts = [_verdict(scenario, expectation, performance) for expectation in scenario.expectations]
    if performance.problem:
        verdicts.append(Verdict("The controller keeps running", "fail", "to the end", performance.problem))
    return verdicts


def _verdict(scenario: Scenario, expectation: Expectation, performance: Performance) -> Verdict:
    from_min, to_min, when = expectation.from_min, expectation.to_min or scenario.minutes, expectation.when
    name, expected = (
        expectation.name,
        f"{when} {_condition(expectation)}, from minute {from_min:g} to {to_min:g}",
    )
    if expectation.alarm and not performance.has_alarms:
        return Verdict(name, "skipped", expected, "alarms can be read only with --state")
    moments = [m for m in performance.moments if m.to_min > from_min + 1e-6 and m.from_min < to_min - 1e-6]
    decisive = next((m for m in moments if _holds(expectation, m) == (when != "always")), None)
    if decisive:
        seen = f"{_seen(expectation, [decisive])} at minute {decisive.from_min:.2f}"
        return Verdict(name, "pass" if when == "sometime" else "fail", expected, seen)
    if not moments or moments[-1].to_min < to_min - 1e-6:
        return Verdict(name, "fail", expected, "that time was not played through")
    if expectation.alarm and any(moment.alarms is None for moment in moments):
        return Verdict(name, "fail", expected, "the controller did not always answer in its state folder")
    return Verdict(name, "fail" if when == "sometime" else "pass", expected, _seen(expectation, moments))


def _value(expectation: Expectation, moment: Moment) -> float | None:
    return (
        moment.plant[expectation.plant] if expectation.plant else moment.orders.get(expectation.order or "")
    )


def _holds(expectation: Expectation, moment: Moment) -> bool:
    if alarm := expectation.alarm:
        return any(alarm in (name, name.partition(":")[0]) for name in moment.alarms or ())
    low = next(bound for bound in (expectation.equals, expectation.at_least, -inf) if bound is not None)
    high = next(bound for bound in (expectation.equals, expectation.at_most, inf) if bound is not None)
    value = _value(expectation, moment)
    return value is not None and low - _TOLERANCE <= value <= high + _TOLERANCE


def _condition(expectation: Expectation) -> str:
    if expectation.alarm:
        return f"alarm {expectation.alarm}"
    bounds = {"=": expectation.equals, "at least": expectation.at_least, "at most": expectation.at_most}
    subject = expectation.plant or f"order {expectation.order}"
    return f"{subject} " + " and ".join(
        f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None
    )


def _seen(expectation: Expectation, moments: list[Moment]) -> str:
    if expectation.alarm and _holds(expectation, moments[0]):
        return "active"
    if expectation.alarm:
        others = sorted({name for moment in moments for name in moment.alarms or ()})
        return f"not active (others: {', '.join(others)})" if others else "not active"
    values = [
        round(value, 3) + 0.0 for moment in moments if (value := _value(expectation, moment)) is not None
    ]
    if not values:
        return "no such order"
    return f"{values[0]:g}" if min(values) == max(values) else f"{min(values):g} to {max(values):g}"
