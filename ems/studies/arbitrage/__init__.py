"""Battery arbitrage under uncertain demand and fuel prices, with its real options (Coronel, 2017)."""

from ems.report.result import Result
from ems.studies.arbitrage.report import result_of
from ems.studies.arbitrage.schema import ArbitrageStudy
from ems.studies.arbitrage.valuation import evaluate
from ems.sweep import Sweep

SCHEMA = ArbitrageStudy


def run(study: ArbitrageStudy, sweep: Sweep) -> Result:
    return result_of(study, evaluate(study, sweep))
