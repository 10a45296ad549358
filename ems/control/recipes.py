"""The controllers that can run a real site, by name."""

from collections.abc import Callable
from dataclasses import dataclass

from ems.control.follower import PlanFollower
from ems.control.rules import LoadFollowing, ThresholdRule
from ems.control.situation import Strategy
from ems.planning.request import PlanOptions
from models.site import Site
from models.timing import DAY_S


@dataclass(frozen=True)
class Recipe:
    strategy: Strategy
    options: PlanOptions | None = None
    """How its plans are made, if it follows any."""
    replan_s: float | None = None
    """Default: the site's planning step."""


def _classic(site: Site) -> Recipe:
    """As Huatacondo was first run: one plan a day, on yesterday's profile, that ends nearly full."""
    options = PlanOptions(forecast="persistence", final_soc=site.rules.stop_soc, horizon_h=24)
    return Recipe(PlanFollower(wants_reviews=False), options, DAY_S)


RECIPES: dict[str, Callable[[Site], Recipe]] = {
    "mpc": lambda _: Recipe(PlanFollower(), PlanOptions("mpc")),
    "dp": lambda _: Recipe(PlanFollower(), PlanOptions("dp")),
    "classic": _classic,
    "load-following": lambda _: Recipe(LoadFollowing()),
    "cycle-charging": lambda site: Recipe(ThresholdRule(site.rules.start_soc, site.rules.stop_soc)),
    "rule": lambda site: Recipe(ThresholdRule.of(site.rules)),
}
