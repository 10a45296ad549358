"""A site and the period that it is run through, as the studies that replay the controller give them."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from drivers.problems import InvalidFileError
from ems.replay.screening import on_the_plants_clock
from ems.studies.frame import DataPath
from ems.studies.series import as_list
from ems.studies.site_file import NamedSite, SiteFile
from models.conditions import Conditions
from models.errors import InputError
from models.schema import Fraction, Section
from models.site import Site
from models.timing import DAY_S, iso, to_time_s
from sim.synthetic import synthetic_conditions

_SYNTHETIC_START, _HISTORY_DAYS = datetime(2025, 3, 1), 14


class SiteCase(Section):
    """Give one of `log` and `synthetic_days`."""

    site: NamedSite
    """A site file, or the name of a shipped one."""
    changes: dict[str, Any] = Field(default={}, alias="set")
    """Keys that replace the site's, such as `set.prices.fuel_per_l`. An asset goes by its name."""
    log: Annotated[tuple[DataPath, ...], BeforeValidator(as_list)] = ()
    """A log or a list of logs, read as the site file says."""
    synthetic_days: int | None = Field(default=None, ge=1, le=3650)
    """Make up this many days of weather and demand from the site's seed, in place of a log."""
    start: datetime | None = Field(default=None, alias="from")
    """Where the period begins. Earlier rows are history for the forecasts."""
    end: datetime | None = Field(default=None, alias="to")
    """Where it ends, not included."""
    soc: Fraction | None = None
    """The first battery's SoC at the start."""

    @model_validator(mode="after")
    def _makes_a_case(self) -> Self:
        if bool(self.log) == bool(self.synthetic_days):
            raise ValueError("give one of `log` and `synthetic_days`")
        changed_file(self.site, self.changes, "set")
        return self

    @property
    def site_file(self) -> SiteFile:
        return self.site.changed(self.changes)

    def read(self, site: Site) -> tuple[Conditions, float]:
        """The log up to the period's end, and the period's start."""
        zone = site.timezone
        if self.synthetic_days:
            start_s = to_time_s(self.start or _SYNTHETIC_START, zone)
            days = _HISTORY_DAYS + self.synthetic_days
            log = synthetic_conditions(site, start_s - _HISTORY_DAYS * DAY_S, days)
            log = on_the_plants_clock(site, log)
            log = replace(log, warnings=("The weather and the demand are made up.",))
        else:
            from drivers.site_log import read_conditions

            log = read_conditions(site, self.log)
            start_s = to_time_s(self.start, zone) if self.start else log.start_s
        end_s = to_time_s(self.end, zone) if self.end else log.end_s
        period = log.between(start_s, end_s)
        if not period.complete_rows().any():
            raise InputError(
                f"the log has no complete row between `from` and `to`. It runs from {iso(log.start_s, zone)} "
                f"to {iso(log.end_s, zone)}; choose a period within that"
            )
        return log.between(log.start_s, end_s), period.start_s


def changed_file(file: SiteFile, changes: Mapping[str, Any], key: str) -> SiteFile:
    """For a validator: what is wrong with the changed site is blamed on the study's `key`."""
    try:
        changed = file.changed(changes)
        changed.site()
    except InvalidFileError as error:
        problems = (": ".join(filter(None, (problem.key, problem.message))) for problem in error.problems)
        raise ValueError(f"`{key}` spoils the site: {'; '.join(problems)}") from None
    except InputError as error:
        raise ValueError(f"`{key}`: {error}") from None
    return changed
