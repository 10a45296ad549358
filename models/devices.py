"""How the site's equipment is reached."""

from models.schema import Name, Section


class Device(Section):
    """One piece of equipment on a link."""

    name: Name
    """Unique among the devices."""


class Mqtt(Section):
    """The site's broker."""
