"""What a browser may not do to a site: make the server read a file, fetch a URL or give a secret away.

Such keys may keep the value that the file has, or go. Only someone who can edit the file gives them another.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from drivers.problems import Place, Problem
from drivers.shipped import shipped

_LOCKED_KEY = re.compile(r"(.*_)?(file|folder|path|secret|url|driver|serial_port)")
_URL_SECRETS = re.compile(r"(?<=//)[^/]*(?=@)|(?<=\?).+")
_INCLUDED = {("device", "profile"): "devices", ("battery", "cells", "model"): "batteries"}
_DESTINATION_KEYS = ("host", "port", "tls", "url")
_IN_THE_FILE = "for safety, this is changed only in the file itself"


def is_locked(key: str) -> bool:
    return bool(_LOCKED_KEY.fullmatch(key))


def _leaves(value: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    if isinstance(value, Mapping | list):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _leaves(item, (*place, key))
    else:
        yield place, value


def _keys(place: Place) -> tuple[str, ...]:
    """Without list positions, which change when an entry is removed."""
    return tuple(part for part in place if isinstance(part, str))


def overreach(values: Mapping[str, Any], saved: Mapping[str, Any]) -> list[Problem]:
    new, old = dict(_leaves(values)), dict(_leaves(saved))
    trusted = {(_keys(place), value) for place, value in old.items()}
    problems = []
    for place, value in new.items():
        keys = _keys(place)
        if keys[-1].endswith("_secret"):
            moved = [(*place[:-1], key) for key in _DESTINATION_KEYS]
            message = f"a secret is sent there, so {_IN_THE_FILE}"
            problems += [Problem(at, None, message) for at in moved if new.get(at) != old.get(at)]
        if (keys, value) in trusted:
            continue
        if is_locked(keys[-1]) or keys[0] == "console":
            problems.append(Problem(place, None, _IN_THE_FILE))
        elif keys in _INCLUDED and value not in (ours := shipped(_INCLUDED[keys])):
            problems.append(Problem(place, None, f"only shipped files can be named here: {', '.join(ours)}"))
    return problems


def _with_urls(value: Any, change: Callable[[str], str], key: str = "") -> Any:
    if isinstance(value, Mapping):
        return {name: _with_urls(item, change, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_urls(item, change, key) for item in value]
    return change(value) if isinstance(value, str) and key.endswith("url") else value


def _mask(url: str) -> str:
    return _URL_SECRETS.sub("…", url)


def masked(values: Mapping[str, Any]) -> dict[str, Any]:
    """Without the parts of URLs that may hold a key."""
    return _with_urls(values, _mask)


def unmasked(values: Mapping[str, Any], saved: Mapping[str, Any]) -> dict[str, Any]:
    """Under the keys of URLs only, since an error about another key would quote its value."""
    urls = {_mask(url): url for _, url in _leaves(saved) if isinstance(url, str)}
    return _with_urls(values, lambda url: urls.get(url, url))
