"""Arguments and flags that mean the same in every command."""

from pathlib import Path
from typing import Annotated

import typer

SiteArgument = Annotated[
    str, typer.Argument(metavar="SITE", help="A site file, or the name of a shipped one.")
]
LogArguments = Annotated[list[Path], typer.Argument(metavar="LOG...", help="Log files, or folders of them.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
OutFolder = Annotated[Path | None, typer.Option("--out", help="Folder for the report, CSV and JSON.")]
SocOption = Annotated[float | None, typer.Option("--soc", min=0, max=1, help="SoC at the start, 0 to 1.")]
FromOption = Annotated[str | None, typer.Option("--from", help="First instant, on the site's clock.")]
ToOption = Annotated[str | None, typer.Option("--to", help="The end, not included.")]
AgeingOption = Annotated[
    str | None,
    typer.Option("--ageing", help="Plan with none, drouilhet, copetti, zhao, depth or throughput."),
]
ForecastOption = Annotated[
    str | None, typer.Option("--forecast", help="quantile, profile, persistence or perfect.")
]

DEFAULT_OUT = Path("ems-out")
