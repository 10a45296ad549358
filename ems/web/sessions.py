"""Logins that are in force, and the waits that make guessing hopeless."""

import hmac
import logging
import math
import secrets
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from fastapi import HTTPException

from ems.web.accounts import TOKEN_USER, Accounts
from models.timing import HOUR_S

log = logging.getLogger(__name__)

FREE_TRIES = 5
_FIRST_WAIT_S, _LONGEST_WAIT_S = 15.0, 900.0
_TICKET_S = 600.0
_MOST_REMEMBERED = 10_000


class Throttle:
    """After a few tries in a row that fail, each further one waits twice as long as the last."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._tries: dict[str, tuple[int, float]] = {}

    def begin(self, *keys: str) -> None:
        """A try counts as failed until it is forgiven, so that a burst gains nothing."""
        with self._lock:
            now_s = self._clock()
            if (wait_s := math.ceil(max(self._open_at_s(key) for key in keys) - now_s)) > 0:
                message = f"Too many wrong tries. Wait {wait_s} s."
                raise HTTPException(429, message, {"Retry-After": str(wait_s)})
            for key in keys:
                self._tries[key] = (self._tries.pop(key, (0, 0.0))[0] + 1, now_s)
            while len(self._tries) > _MOST_REMEMBERED:
                del self._tries[next(iter(self._tries))]

    def forgive(self, *keys: str) -> None:
        with self._lock:
            for key in keys:
                self._tries.pop(key, None)

    def _open_at_s(self, key: str) -> float:
        count, last_s = self._tries.get(key, (0, 0.0))
        if count < FREE_TRIES:
            return self._clock() - 1
        return last_s + min(_FIRST_WAIT_S * 2 ** min(count - FREE_TRIES, 10), _LONGEST_WAIT_S)


class _Session(NamedTuple):
    user: str
    stamp: str | None
    ends_s: float


class Sessions:
    def __init__(self, accounts: Accounts, hours: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.lasts_s = hours * HOUR_S
        self._accounts, self._clock = accounts, clock
        self._throttle, self._hashing = Throttle(clock), threading.Lock()
        self._open: dict[str, _Session] = {}
        self._ticket = ("", -math.inf)

    def new_ticket(self) -> str:
        """A password that works once, and not for long."""
        self._ticket = (secrets.token_urlsafe(24), self._clock() + _TICKET_S)
        return self._ticket[0]

    def sign_in(self, name: str, password: str, address: str) -> tuple[str, str]:
        """The user, and the key of their new session."""
        keys = [f"from {address}", *[f"as {name}"] * bool(name)]
        self._throttle.begin(*keys)
        with self._hashing:
            user = TOKEN_USER if self._spend_ticket(password) else self._accounts.identify(name, password)
            if user is None:
                log.warning("a wrong password from %s", address)
                raise HTTPException(401, "That name and password do not match.")
            self._throttle.forgive(*keys)
            now_s, key = self._clock(), secrets.token_urlsafe(32)
            self._open = {old: kept for old, kept in self._open.copy().items() if kept.ends_s > now_s}
            self._open[key] = _Session(user, self._accounts.stamp(user), now_s + self.lasts_s)
        log.info("%s signed in from %s", user, address)
        return user, key

    def sign_out(self, key: str) -> None:
        self._open.pop(key, None)

    def user_of(self, key: str) -> str | None:
        session = self._open.get(key)
        if session and session.ends_s > self._clock() and session.stamp == self._accounts.stamp(session.user):
            return session.user
        return None

    def bearer_of(self, token: str, address: str) -> str:
        self._throttle.begin(key := f"token from {address}")
        if not self._accounts.is_token(token):
            raise HTTPException(401, "That is not this console's token.")
        self._throttle.forgive(key)
        return TOKEN_USER

    def _spend_ticket(self, given: str) -> bool:
        ticket, ends_s = self._ticket
        if self._clock() > ends_s or not hmac.compare_digest(given.encode(errors="replace"), ticket.encode()):
            return False
        self._ticket = ("", -math.inf)
        return True
