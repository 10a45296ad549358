"""What the reader assumed, skipped or mended, in words for the user."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

_SHOWN = 4


class Notes:
    """Warnings by topic, so that a thousand daily files do not say the same thing a thousand times."""

    def __init__(self) -> None:
        self._topics: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, topic: str, text: str) -> None:
        self._topics[topic][text] = None

    def lines(self) -> tuple[str, ...]:
        lines: list[str] = []
        for topic, texts in self._topics.items():
            lines += list(texts)[:_SHOWN]
            if len(texts) > _SHOWN:
                lines.append(f"... and {count(len(texts) - _SHOWN, 'more note')} on {topic}")
        return tuple(lines)


def count(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def listing(names: Sequence[str], most: int = 4) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


def quoted(text: str) -> str:
    """A file's text, cut short and with control characters spelled out."""
    return repr(text if len(text) <= 70 else f"{text[:67]}...")


def instant(time_s: float) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(time_s))


def when(time_s: float) -> str:
    return f"{instant(time_s):%Y-%m-%d %H:%M}"


def duration(seconds: float) -> str:
    for size_s, least, unit in ((86_400, 2, "days"), (3600, 1, "h"), (60, 1, "min")):
        if seconds >= least * size_s:
            return f"{round(seconds / size_s, 1):g} {unit}"
    return f"{seconds:.3g} s"


def setting(key: str, value: str) -> str:
    """Both ways to give a setting."""
    return f"--{key.replace('_', '-')} {value} (`{key}` under [log] in the site file)"


def column_setting(key: str, column: str, value: str) -> str:
    return f'--{key} "{column}={value}" (`{key}` under [log.columns."{column}"] in the site file)'
