"""The least-cost mix of generators and storage, explained by screening curves (Celis, 2018)."""

from ems.report.result import Result
from ems.studies.mix.report import result_of
from ems.studies.mix.scenarios import read_loads, solve_scenarios
from ems.studies.mix.schema import MixStudy
from ems.studies.series import SeriesReader
from ems.sweep import Sweep

SCHEMA = MixStudy


def run(study: MixStudy, sweep: Sweep) -> Result:
    reader = SeriesReader()
    outcomes = solve_scenarios(study, read_loads(study, reader), sweep)
    return result_of(study, outcomes, reader.warnings)
