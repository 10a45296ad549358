"""A diesel engine and its own start-stop controller."""

from models.genset import Genset

REVERSE_SHARE, REVERSE_TRIP_S, TRIP_RESET_S = 0.02, 60.0, 900.0


class Engine:
    """With no order about its breaker, it warms up and cools down by itself."""

    def __init__(self, genset: Genset, ideal: bool) -> None:
        self.genset = genset
        self._ideal = ideal
        self.running = self.online = False
        self.ran_s = 0.0
        self.tripped_s = 0.0
        """Time until a reverse-power trip resets."""
        self._asked_s = self._reversed_s = self._hot_s = 0.0
        self._cranking = False

    def settle(self, wanted: bool, connect: float | None, able: bool = True, late_s: float = 0.0) -> None:
        """Respond to the orders as they now stand."""
        able = able and not self.tripped_s
        self._cranking = wanted and able
        delay_s = late_s + (0.0 if self._ideal else self.genset.start_delay_s)
        if self._cranking:
            self.running = self.running or self._asked_s >= delay_s
        else:
            self._asked_s = 0.0
            self.running = self.running and able and connect is None and self._hot_s > 0
        if not self.running:
            self.ran_s = self._hot_s = 0.0
        warm = self._ideal or self.ran_s >= self.genset.warm_up_s
        self.online = self.running and (self._cranking and warm if connect is None else connect > 0.5)

    def advance(self, power_kw: float, seconds: float) -> None:
        self._asked_s += seconds * self._cranking
        self.ran_s += seconds * self.running
        self._hot_s = self.genset.cool_down_s if self.online and not self._ideal else self._hot_s - seconds
        self.tripped_s = max(0.0, self.tripped_s - seconds)
        motored = power_kw < -REVERSE_SHARE * self.genset.rated_kw
        self._reversed_s = self._reversed_s + seconds if motored else 0.0
        if self._reversed_s >= REVERSE_TRIP_S:
            self.tripped_s = TRIP_RESET_S
