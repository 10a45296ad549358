"""The best design as a site file: the user's own, with its comments, at the new sizes."""

from typing import Any

from ems.studies.site_file import SiteFile
from ems.studies.sizing.design import Project
from ems.studies.sizing.search import Findings
from models.errors import InputError

FILE_NAME = "best-site.toml"
_HEADER = """\
# The best design of a sizing study. Its assets are scaled copies of the site's, so put in the figures of
# what you buy. A source's `scale` makes the study's log stand for the new size; undo it for a newer log.
# A sized genset's `maintenance_per_h` includes the share of a new engine that an hour uses up.
#
"""


def winner_text(file: SiteFile, project: Project, findings: Findings) -> tuple[str, list[str]]:
    """The file, and any warning about it."""
    changes: dict[str, Any] = dict(project.changes(findings.best.sizes))
    file = file.movable().changed(changes)
    if findings.finalists and (rules := findings.finalists[0].rules):
        file = file.changed({"rules": None}).changed({"rules": rules, "planning": {"controller": "rule"}})
    elif findings.finalists:
        file = file.changed({"planning": {"controller": findings.best.operation}})
    try:
        file.site()
    except InputError:
        # The sizes were valid in simulation, which leaves out only the devices.
        warning = f"The devices name an asset that is not built, so {FILE_NAME} has none. Add them again."
        return _HEADER + file.changed({"device": None}).text, [warning]
    return _HEADER + file.text, []
