"""What the product declares: its commands, file formats, Python names and routes."""

import inspect
import re
from dataclasses import is_dataclass
from datetime import datetime, time
from enum import EnumType
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

import typer.main
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

import ems
from ems.cli.app import build_app
from ems.hil.scenario import Scenario
from ems.studies import KINDS, schema_of
from tests.release.record import need
from tests.web_rig import console

_WORDS = {float: "number", int: "integer", str: "text", Path: "text", bool: "boolean"}
_WORDS |= {datetime: "datetime", time: "time"}
_BUILT = ("Conditions", "Series", "WearLaw", "WearZone")
_METHODS = ("Result.write", "Series.days", "Site.replace", "Driver.read", "Driver.write", "Driver.close")
_PAGES = ("/", "/docs", "/openapi.json", "/plotly.js", "/static/index.html")
"""Routes that the API's description leaves out."""


def commands(command=None, name="ems"):
    """Arguments go by their place, as a caller never writes their names."""
    command = command or typer.main.get_command(build_app())
    own, places = {}, 0
    for parameter in command.params:
        traits = need(parameter.required, to_jsonable_python(parameter.default))
        repeats = parameter.multiple or parameter.nargs == -1
        is_switch = getattr(parameter, "is_flag", False)
        traits["takes"] = ["no value"] if is_switch else ["a value", *["several"] * repeats]
        if isinstance(kind := parameter.type_descriptor.annotation, EnumType):
            traits["choices"] = [choice.value for choice in kind]
        if parameter.param_type_name == "argument":
            places += 1
            own[f"argument {places}"] = traits
        else:
            own |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], traits)
    found = {name: own}
    for word, inner in sorted(getattr(command, "commands", {}).items()):
        found |= commands(inner, f"{name} {word}")
    return found


def _alternatives(annotation):
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _alternatives(arguments[0])
    if origin in (Union, UnionType):
        return [one for argument in arguments for one in _alternatives(argument)]
    return [] if annotation is NoneType else [annotation]


def _is_table(annotation):
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _tables_in(annotation):
    if _is_table(annotation):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)


def _kinds(annotation):
    for one in _alternatives(annotation):
        origin = get_origin(one) or one
        if origin is Literal:
            yield from (_WORDS[type(value)] for value in get_args(one))
        elif origin is dict or _is_table(one):
            yield "table"
        elif origin in (tuple, list):
            yield "list"
        else:
            yield _WORDS.get(one, str(one))


def _default(value):
    """A table's own defaults are held where its keys are."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    if isinstance(value, tuple | list):
        return [_default(item) for item in value]
    return to_jsonable_python(value)


def _tables(model, path, elsewhere=()):
    own, inner = {}, {}
    for name, field in model.model_fields.items():
        key, required = field.alias or name, field.is_required()
        traits = need(required, None if required else _default(field.get_default(call_default_factory=True)))
        traits["takes"] = sorted(set(_kinds(field.annotation)))
        alternatives = _alternatives(field.annotation)
        if all(get_origin(one) is Literal for one in alternatives):
            traits["choices"] = [value for one in alternatives for value in get_args(one)]
        if field.alias and path.partition(".")[0] == "site":
            traits["attribute"] = name
        own[key] = traits
        for table in _tables_in(field.annotation):
            if table not in elsewhere:
                inner |= _tables(table, f"{path}.{key}", elsewhere)
    return {path: own} | inner


def _table_at(model, *names):
    for name in names:
        model = next(_tables_in(model.model_fields[name].annotation))
    return model


def formats():
    profile = _table_at(ems.Site, "devices", "profile")
    battery = _table_at(ems.Site, "batteries", "cells", "model")
    found = _tables(ems.Site, "site", (profile, battery)) | _tables(profile, "profile")
    found |= _tables(battery, "battery model") | _tables(Scenario, "scenario")
    for kind in KINDS:
        found |= _tables(schema_of(kind), f"{kind} study")
    return found


def _written(value):
    """An object goes by its class, which may gain fields."""
    if isinstance(value, tuple | list):
        return [_written(item) for item in value]
    return f"{type(value).__name__}()" if is_dataclass(value) else repr(value)


def _parameters(function):
    found = {}
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        kind, is_empty = parameter.kind, parameter.default is parameter.empty
        if kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            found["*" if kind is parameter.VAR_POSITIONAL else "**"] = {}
        elif name != "self":
            ways = [f"place {place}"] * (kind is not parameter.KEYWORD_ONLY)
            ways += ["keyword"] * (kind is not parameter.POSITIONAL_ONLY)
            found[name] = need(is_empty, _written(parameter.default)) | {"takes": ways}
    return found


def signatures():
    """Every exported function, the classes that programs build, and the documented methods."""
    exported = {name: getattr(ems, name) for name in ems.__all__}
    called = {name: one for name, one in exported.items() if not isinstance(one, type)}
    called |= {name: one for name, one in exported.items() if name in _BUILT}
    for label in _METHODS:
        owner, method = label.split(".")
        if hasattr(exported.get(owner), method):
            called[label] = getattr(exported[owner], method)
    return {"ems.__all__": list(exported)} | {
        f"ems.{name}()": _parameters(one) for name, one in called.items()
    }


def routes():
    """Each with the parameters of its query. A caller never writes the names of those in a path."""
    with console() as client:
        pages = [path for path in _PAGES if not client.get(path, follow_redirects=False).is_error]
        paths = client.get("/openapi.json").json().get("paths", {})
    found = {f"GET {path}": {} for path in pages}
    for path, operations in paths.items():
        for method, operation in operations.items():
            found[f"{method.upper()} {re.sub(r'{[^}]*}', '{}', path)}"] = {
                parameter["name"]: need(parameter["required"], parameter["schema"].get("default"))
                for parameter in operation.get("parameters", ())
                if parameter["in"] != "path"
            }
    return found
