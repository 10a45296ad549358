"""Shapes that several routes answer with."""

from collections.abc import Iterable
from typing import Any

from fastapi import Response
from pydantic import BaseModel, ConfigDict

from drivers.problems import Problem


class Shape(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Placed(Shape):
    """A mistake in a site or a study."""

    place: list[str | int]
    """Keys and list positions from the top of the file."""
    message: str


class Refusal(Shape):
    detail: str
    """The cause and the remedy."""
    problems: list[Placed] = []


def problems_json(problems: Iterable[Problem]) -> list[dict[str, Any]]:
    return [{"place": list(problem.place), "message": problem.message} for problem in problems]


def download(content: str | bytes, name: str, media_type: str) -> Response:
    return Response(content, 200, {"Content-Disposition": f'attachment; filename="{name}"'}, media_type)
