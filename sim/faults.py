"""What can go wrong with the simulated equipment. Change the fields at any time."""

from dataclasses import dataclass, field

from models.snapshot import Point


@dataclass
class Faults:
    dead_gensets: set[str] = field(default_factory=set)
    """They stop and will not start, and say nothing about why."""
    stopped_locally: set[str] = field(default_factory=set)
    """Someone pressed stop: they are out of automatic."""
    late_start_s: dict[str, float] = field(default_factory=dict)
    """Added to a genset's start delay."""
    extra_load_kw: dict[str, float] = field(default_factory=dict)
    battery_limit_kw: dict[str, float] = field(default_factory=dict)
    """A derated battery takes and gives no more than this, and says so."""
    grid_down: bool = False
    auto_start_disarmed: bool = False
    sensors: dict[Point, float] = field(default_factory=dict)
    """What a sensor shows in place of the truth; NaN for nothing."""
