"""Storage for a wind farm that sells at spot prices (Bilbao, 2013)."""

from ems.report.result import Result
from ems.studies.series import SeriesReader
from ems.studies.wind.farm import read_farm
from ems.studies.wind.report import result_of
from ems.studies.wind.schema import WindStudy
from ems.studies.wind.search import PUBLISHED, Method, search_sizes
from ems.studies.wind.sensitivity import sensitivities
from ems.sweep import Sweep

SCHEMA = WindStudy


def run(study: WindStudy, sweep: Sweep) -> Result:
    reader = SeriesReader()
    farm = read_farm(study, reader)
    chosen = Method(study.search.dispatch, study.search.objective)
    methods = dict.fromkeys([chosen, Method("optimal", "net"), Method("rule", "net"), PUBLISHED])
    surfaces = search_sizes(farm, list(methods), sweep)
    responses = {
        method: sensitivities(farm, surfaces[method], sweep) for method in dict.fromkeys([chosen, PUBLISHED])
    }
    return result_of(farm, surfaces, responses, reader.warnings)
