"""When a plan brings back a store that it finds under its window."""

from ems.planning.outlook import Outlook
from models.arrays import Floats
from models.assets.store import Store


def free_engines_kw(outlook: Outlook) -> Floats:
    """The rating of those that may run for any purpose, and not only to keep the supply."""
    free_kw, grid_up = 0 * outlook.hours, outlook.grid.up
    for engine in outlook.assets.engines:
        free_kw += engine.rated_kw * (outlook.may_run[engine.name] & ~outlook.is_held_back(engine, grid_up))
    return free_kw


def least_kwh(outlook: Outlook, store: Store) -> float:
    """A further store waits for the grid or a free engine, as no load gets what lies under its window."""
    stored_kwh = outlook.stored_kwh(store)
    if stored_kwh >= store.min_kwh or store is outlook.assets.main_store:
        return store.min_kwh
    return store.min_kwh if outlook.grid.up[0] or free_engines_kw(outlook)[0] else stored_kwh
