"""What a log cannot say about itself."""

from models.schema import Section


class LogFormat(Section):
    """How to read this site's logs."""
