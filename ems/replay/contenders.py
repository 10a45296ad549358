"""The controllers that can be named. Each is a function from a setting to a `Contender`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from ems.control.recipes import RECIPES
from ems.forecast import PERFECT
from ems.planning.planner import Planner
from ems.replay.contest import under_contest_rule
from ems.replay.hindsight import hindsight
from ems.replay.loop import Contender, Setting
from ems.replay.tuning import tuned_rule
from models.errors import InputError
from models.site import Site


def _runnable(name: str, setting: Setting) -> Contender:
    recipe = RECIPES[name](setting.site)
    if recipe.options is None:
        return Contender(recipe.strategy)
    options = replace(
        recipe.options, ageing=setting.ageing, forecast=setting.forecast or recipe.options.forecast
    )
    sees_future = (options.forecast or setting.site.planning.forecast) == PERFECT
    planner = Planner(setting.site, under_contest_rule(setting.site, options), setting.conditions)
    return Contender(recipe.strategy, planner.plan, recipe.replan_s, sees_future)


CONTENDERS: dict[str, Callable[[Setting], Contender]] = {
    **{name: partial(_runnable, name) for name in RECIPES},
    "tuned-rule": tuned_rule,
    "hindsight": hindsight,
}
LOGGED = "logged"
"""No controller: what the real plant did."""


@dataclass(frozen=True)
class Entry:
    """One item of `--controller`: NAME or NAME:MODEL."""

    label: str
    name: str
    ageing: str | None


def parse_entries(site: Site, labels: Sequence[str], ageing: str | None) -> list[Entry]:
    entries = []
    for label in dict.fromkeys(label.strip() for label in labels if label.strip()):
        name, _, model = label.partition(":")
        if name not in (*CONTENDERS, LOGGED):
            raise InputError(
                f"there is no controller {name!r}; use one of {', '.join([*CONTENDERS, LOGGED])}"
            )
        entries.append(Entry(label, name, model or ageing))
        site.require_ageing_model(model or ageing)
    if not entries:
        raise InputError("name at least one controller, such as mpc")
    return entries
