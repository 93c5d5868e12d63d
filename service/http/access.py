"""Who may do what."""

import ipaddress
import time
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import Row

from service.problems import Problem
from service.settings import Settings
from service.store.keys import Role, digest_of

BURST_SECONDS = 5
MOST_BUCKETS = 100_000


class Caller(NamedTuple):
    role: Role
    deployment: str | None = None  # the only one that it may use
    key_id: str = ""

    def require(self, role: Role) -> None:
        if self.role < role:
            raise Problem(
                403,
                "forbidden",
                f"a {self.role.name.lower()} key may not do this; use a key with the role "
                + role.name.lower(),
            )

    def require_deployment(self, name: str) -> None:
        if self.deployment not in (None, name):
            raise Problem(
                403,
                "wrong_deployment",
                f"deployment: this key is for {self.deployment!r} alone; name that deployment",
            )


ADMIN = Caller(Role.ADMIN)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@lru_cache(4096)
def client_of(host: str) -> str:
    """One IPv6 subscriber has a whole /64."""
    try:
        address = ipaddress.IPv6Address(host)
    except ValueError:
        return host
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))


def is_among(host: str, networks: Iterable[Any]) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    return any((getattr(address, "ipv4_mapped", None) or address) in each for each in networks)


class Keyring:
    """A copy of the stored keys, which the health check renews twice a second."""

    def __init__(self, settings: Settings) -> None:
        secret = settings.admin_key
        self._given = {digest_of(secret.get_secret_value().strip()): ADMIN} if secret else {}
        self._public = not is_loopback(settings.host)
        self._callers = self._given
        self._given_origins = self._origins = set(settings.cors_origins)
        self.is_open = False  # no key was ever set, and only this machine can connect

    def renew(self, rows: Iterable[Row[Any]]) -> None:
        rows = list(rows)
        self.is_open = not (rows or self._given or self._public)
        listed = (row.origins or "" for row in rows if row.revoked_at is None)
        self._origins = self._given_origins.union(" ".join(listed).split())
        self._callers = self._given | {
            row.digest: Caller(Role[row.role.upper()], row.deployment, row.id)
            for row in rows
            if row.revoked_at is None
        }

    def allows_origin(self, origin: str) -> bool:
        """Whether a page there may read answers. It still needs a key."""
        return origin in self._origins or "*" in self._origins

    def find(self, key: str) -> Caller | None:
        return self._callers.get(digest_of(key))


class RateLimit:
    """A token bucket for each browser key and client address, in this process."""

    def __init__(self, per_second: float) -> None:
        self._rate = per_second
        self._burst = max(per_second * BURST_SECONDS, 1)
        self._buckets: dict[tuple[str, str], tuple[float, float]] = {}

    def spend(self, caller: Caller, address: str, cost: int) -> None:
        """A cost above what is left is allowed once, and then has to be waited off."""
        who, now = (caller.key_id, address), time.monotonic()
        tokens, then = self._buckets.get(who, (self._burst, now))
        tokens = min(self._burst, tokens + (now - then) * self._rate)
        if tokens < 1:
            raise Problem(429, "rate_limited", "too many requests from this address; slow down")
        if len(self._buckets) >= MOST_BUCKETS:
            self._buckets.clear()
        self._buckets[who] = (tokens - cost, now)

    def refund(self, caller: Caller, address: str, cost: int) -> None:
        if bucket := self._buckets.get(who := (caller.key_id, address)):
            self._buckets[who] = (bucket[0] + cost, bucket[1])
