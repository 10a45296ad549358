"""A contest's rule: each step's setpoints are fixed before its load and generation are known."""

from dataclasses import replace

from ems.control.situation import Situation, Strategy, Wish
from ems.forecast import PERFECT
from ems.forecast.history import History
from ems.planning.request import PlanOptions, PlanRequest
from models.conditions import Conditions
from models.site import Site


class FixedAhead:
    """A strategy whose setpoints stand. Where it gives none, the stores take the last net load in turn."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy = strategy

    def wish(self, now: Situation) -> Wish:
        wish = self._strategy.wish(now)
        left_kw, wish.is_fixed = now.net_kw(wish), True
        for store in now.site.assets.stores:
            wished_kw = wish.batteries_kw.setdefault(store.name, left_kw)
            left_kw -= min(max(wished_kw, -now.can_take_kw(store)), now.can_give_kw(store, now.cycle_s))
        return wish


def under_contest_rule(site: Site, options: PlanOptions) -> PlanOptions:
    """A planner that does not know the future must allow for the rule, where a grid takes the surprises."""
    guesses = (options.forecast or site.planning.forecast) != PERFECT
    return replace(options, blind=site.simulation.setpoints_fixed_ahead and bool(site.grid) and guesses)


def as_in_a_contest(site: Site, log: Conditions, request: PlanRequest) -> PlanRequest:
    """The plant's readings are a step late, so the history comes from the log, and there is no present."""
    history = History(site)
    history.learn(log, request.start_s)
    return replace(request, history=history.before(request.start_s), present={})
