"""The flags that settle what a log leaves open, the same in every command that reads one.

@with_log_flags
def replay(site_name: SiteArgument, logs: LogArguments, *, log_flags: LogFlags) -> None:
    log = read_log(logs, log_flags.over(site.log), site.timezone)
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from models.errors import InputError

if TYPE_CHECKING:
    from models.log_format import LogFormat


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="Reading the log")


@dataclass(frozen=True)
class LogFlags:
    """Each flag is the key of the same name in a site's `[log]` table."""

    timezone: Annotated[str | None, _flag("--timezone", "ZONE", "The clock of stamps with no offset.")] = None
    date_order: Annotated[str | None, _flag("--date-order", "dmy|mdy|ymd", "How to read 03/04/24.")] = None
    stamp: Annotated[str | None, _flag("--stamp", "start|end", "Which end of its interval a time is.")] = None
    time_column: Annotated[str | None, _flag("--time-column", "COLUMN", "Where the time is.")] = None
    unit: Annotated[
        list[str] | None, _flag("--unit", "[COLUMN=]UNIT", "The unit of a column, or of all that have none.")
    ] = None
    kind: Annotated[list[str] | None, _flag("--kind", "COLUMN=KIND", "power, energy, counter or other.")] = (
        None
    )
    role: Annotated[list[str] | None, _flag("--role", "COLUMN=ROLE", "load, pv, wind, genset, soc...")] = None
    scale: Annotated[list[str] | None, _flag("--scale", "COLUMN=FACTOR", "-1 turns a column's sign.")] = None
    decimal: Annotated[str | None, _flag("--decimal", ".|,", "The decimal mark.")] = None
    encoding: Annotated[str | None, _flag("--encoding", "NAME", "The code page, such as cp1251.")] = None
    sheet: Annotated[str | None, _flag("--sheet", "NAME", "The sheet of a workbook.")] = None
    max_gap_min: Annotated[float | None, _flag("--max-gap-min", "MINUTES", "The longest gap to fill.")] = None

    def over(self, base: "LogFormat | None" = None) -> "LogFormat":
        """A site's `[log]` table, or the defaults, with the flags that were given laid over it."""
        from pydantic import ValidationError

        from models.log_format import LogFormat

        table = base.model_dump(exclude_unset=True) if base else {}
        for key, column, value in self._given():
            if column is None:
                table[key] = value
            else:
                table.setdefault("columns", {}).setdefault(column, {})[key] = value
        try:
            return LogFormat.model_validate(table)
        except ValidationError as error:
            first = error.errors()[0]
            flag = str(first["loc"][-1]).replace("_", "-")
            cause = first["msg"].removeprefix("Value error, ")
            raise InputError(f"--{flag} {first['input']}: {cause}") from None

    def _given(self) -> Iterator[tuple[str, str | None, Any]]:
        """Each setting as its key, the column that it is for if any, and its value."""
        for key, given in vars(self).items():
            if not isinstance(given, list):
                if given is not None:
                    yield key, None, given
                continue
            for pair in given:
                column, equals, value = pair.rpartition("=")
                if not equals and key != "unit":
                    raise InputError(f"--{key} {pair}: name the column too, as in --{key} COLUMN={pair}")
                yield key, column if equals else None, value


def with_log_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every flag of `LogFlags`, in place of its parameter `log_flags`."""
    # The prefix keeps these apart from the command's own parameters.
    added = {f"log_{field.name}": field for field in fields(LogFlags)}

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        flags = LogFlags(**{field.name: arguments.pop(name) for name, field in added.items()})
        command(**arguments, log_flags=flags)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "log_flags"]
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=field.type)
        for name, field in added.items()
    ]
    run.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in (*own, *flags)}
    return run
