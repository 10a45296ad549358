"""The frozen record of a release, and what it means to keep its promise.

A record maps each subject, such as a command or a table, to its names. These are a list, or a table that
gives each name's traits. Subjects that have the same names share an entry, joined by ` | `.

Anything may be added to the product. Nothing in `v0_1/` may be edited: a failure is mended in the product.
"""

import json
from pathlib import Path

import pytest

RELEASE = Path(__file__).parent / "v0_1"
INPUTS = RELEASE / "inputs"
_MAY_GROW = ("choices", "takes")
_ALL_ALIKE = (".readings", ".devices")
_BY_CHANCE = ("commands", "overruled", "problems", "rules")
"""What these hold, like the values of a reason, depends on what the controller happened to decide."""


def released(surface):
    record = json.loads((RELEASE / f"{surface}.json").read_text(encoding="utf-8"))
    return {subject: names for subjects, names in record.items() for subject in subjects.split(" | ")}


def hold(promised, offered):
    """Fail with a line for each promise that is broken."""
    if broken := list(breaches(promised, offered)):
        pytest.fail("\n".join(["Programs written for the release would break:", *broken]), pytrace=False)


def breaches(promised, offered):
    for subject, names in promised.items():
        if subject not in offered:
            yield f"{subject} is gone"
            continue
        today = offered[subject]
        yield from (f"{subject}: {name} is gone" for name in names if name not in today)
        if isinstance(names, dict):
            for name, traits in today.items():
                yield from (f"{subject}: {name} {change}" for change in _changes(names.get(name), traits))


def _changes(before, now):
    if now.get("required") and not (before or {}).get("required"):
        yield "is now required"
    for trait, was in (before or {}).items():
        if trait == "required" or (trait == "choices" and trait not in now):
            continue
        if trait in _MAY_GROW:
            kept = [*now[trait], *["integer"] * ("number" in now[trait])]
            yield from (f"no longer takes {one!r}" for one in was if one not in kept)
        elif now.get(trait) != was:
            yield f"has changed its {trait} from {was!r} to {now.get(trait)!r}"
    if before is not None and "choices" in now and "choices" not in before:
        yield f"now takes only {now['choices']}"


def need(required, default):
    """The traits of something that must be given, or else has a default."""
    return {"required": True} if required else {"default": default}


def keys_of(value, path):
    """The keys of each object in a JSON value, by its path. The objects of a list are taken together."""
    found = {}

    def visit(value, path):
        if isinstance(value, list):
            for item in value:
                visit(item, f"{path}[]")
        elif isinstance(value, dict):
            found.setdefault(path, {}).update(dict.fromkeys(value))
            for key, item in value.items():
                is_of_a_reason = key == "values" and "code" in value
                if key not in _BY_CHANCE and not is_of_a_reason:
                    visit(item, f"{path}.{'*' if path.endswith(_ALL_ALIKE) else key}")

    visit(value, path)
    return {path: list(keys) for path, keys in found.items() if keys}
