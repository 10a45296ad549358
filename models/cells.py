"""A battery's electrical model."""

from models.schema import Section


class Cells(Section):
    """What the bank is built of."""
