"""A battery project's size and cash flow: alone, beside a plant or beside a load (Monje, 2024)."""

from ems.report.result import Result
from ems.studies.project.appraisal import appraise_all
from ems.studies.project.report import result_of
from ems.studies.project.schema import ProjectStudy
from ems.studies.project.years import read_years
from ems.studies.series import SeriesReader
from ems.sweep import Sweep

SCHEMA = ProjectStudy


def run(study: ProjectStudy, sweep: Sweep) -> Result:
    reader = SeriesReader()
    years = read_years(study, reader)
    return result_of(study, years, appraise_all(study, years, sweep), reader.warnings)
