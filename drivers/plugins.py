"""Other packages' ageing models, forecasters and drivers."""

from functools import cache
from importlib.metadata import entry_points

from models.errors import InputError

GROUP = "microgrid_ems.plugins"


@cache
def load_plugins() -> None:
    """Import each module that a package lists in the group; it registers what it offers."""
    for entry in entry_points(group=GROUP):
        try:
            entry.load()
        except Exception as error:
            raise InputError(
                f"the plug-in {entry.value} cannot be loaded: {error}; mend or uninstall it"
            ) from error
