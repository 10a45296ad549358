"""Battery arbitrage under uncertain demand and fuel prices, with its real options (Coronel, 2017)."""

from ems.studies.arbitrage.report import result_of
from ems.studies.arbitrage.schema import ArbitrageStudy
from ems.studies.arbitrage.valuation import evaluate
from ems.studies.frame import StudyResult
from ems.sweep import Sweep

SCHEMA = ArbitrageStudy


def run(study: ArbitrageStudy, sweep: Sweep) -> StudyResult:
    return result_of(study, evaluate(study, sweep))
