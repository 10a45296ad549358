"""Microgrid sizing with the real controller."""

from ems.report.result import Result
from ems.studies.sizing.design import Project
from ems.studies.sizing.report import result_of
from ems.studies.sizing.schema import SizingStudy
from ems.studies.sizing.search import find
from ems.sweep import Sweep

SCHEMA = SizingStudy


def project_of(study: SizingStudy) -> Project:
    site = study.site_file.site()
    log, start_s = study.read(site)
    return Project(site, study.parts, log, start_s, study.soc, study.years, study.discount_rate)


def run(study: SizingStudy, sweep: Sweep) -> Result:
    project = project_of(study)
    return result_of(study, project, find(project, study.search, study.limits, sweep))
