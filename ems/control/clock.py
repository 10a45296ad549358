from typing import Protocol


class Clock(Protocol):
    def time_s(self) -> float:
        """UTC. It may jump."""

    def monotonic_s(self) -> float:
        """For every timer. It never jumps."""
