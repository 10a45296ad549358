"""Shipped studies, changed the way a user would change the file."""

import tomllib
from functools import cache
from pathlib import Path

import tomlkit

from drivers.shipped import shipped
from ems.studies import load_study, parse_study, run_study


def text_of(name, changes):
    """`changes` are by dotted key; None removes one."""
    table = tomllib.loads(shipped("studies")[name].read_text(encoding="utf-8"))
    for key, value in changes.items():
        *outer, last = (int(part) if part.isdigit() else part for part in key.split("."))
        inner = table
        for part in outer:
            inner = inner[part] if isinstance(part, int) else inner.setdefault(part, {})
        if value is None:
            del inner[last]
        else:
            inner[last] = value
    return tomlkit.dumps(table)


def changed(name, changes):
    return parse_study(text_of(name, changes), name, Path())


def summary_of(name, changes):
    return run_study(changed(name, changes), workers=1).summary


@cache
def result_of(name):
    return run_study(load_study(name), workers=1)


def titles(result):
    return " | ".join(block.title for block in result.report.blocks if not isinstance(block, str))
