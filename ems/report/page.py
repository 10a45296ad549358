"""A report as one HTML file that needs no network."""

from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, PackageLoader

from drivers.outputs import plain
from ems.report.blocks import Chart, Report, Table, cell_text


def plotly_script_path() -> Path:
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("plotly is not installed")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def render(report: Report) -> str:
    environment = Environment(loader=PackageLoader("ems.report"), autoescape=True, trim_blocks=True)
    environment.filters |= {"cell": cell_text, "plain": plain}
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.tests["chart"] = lambda block: isinstance(block, Chart)
    script = plotly_script_path().read_text(encoding="utf-8")
    return environment.get_template("report.html").render(report=report, plotly_script=script)
