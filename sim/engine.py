"""A diesel engine and its own start-stop controller."""

from models.genset import Genset

REVERSE_SHARE, REVERSE_TRIP_S, TRIP_RESET_S = 0.02, 60.0, 900.0


class Engine:
    def __init__(self, genset: Genset, ideal: bool) -> None:
        self.genset = genset
        self._ideal = ideal
        self.running = False
        self.tripped_s = 0.0
        """Time until a reverse-power trip resets."""
        self._asked_s = self._ran_s = self._reversed_s = 0.0
        self._cranking = False

    def settle(self, wanted: bool, late_s: float) -> None:
        """Respond to the run request as it now stands."""
        self._cranking = wanted and not self.tripped_s
        if not self._cranking:
            self._asked_s = self._ran_s = 0.0
        delay_s = late_s + (0.0 if self._ideal else self.genset.start_delay_s)
        self.running = self._cranking and (self.running or self._asked_s >= delay_s)

    def is_online(self, connect: float | None) -> bool:
        """With no order about its breaker, it closes it by itself once warm."""
        if connect is not None:
            return self.running and connect > 0.5
        return self.running and (self._ideal or self._ran_s >= self.genset.warm_up_s)

    def advance(self, power_kw: float, seconds: float) -> None:
        self._asked_s += seconds * self._cranking
        self._ran_s += seconds * self.running
        self.tripped_s = max(0.0, self.tripped_s - seconds)
        motored = power_kw < -REVERSE_SHARE * self.genset.rated_kw
        self._reversed_s = self._reversed_s + seconds if motored else 0.0
        if self._reversed_s >= REVERSE_TRIP_S:
            self.tripped_s = TRIP_RESET_S
