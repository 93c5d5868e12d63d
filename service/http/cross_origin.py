"""CORS, for the origins of the settings and those of the browser keys."""

from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from service.http.access import Keyring


class CrossOrigin(CORSMiddleware):
    def __init__(self, app: ASGIApp, keyring: Keyring, allows_all: bool) -> None:
        super().__init__(
            app,
            allow_origins=["*"] * allows_all,
            allow_methods=["GET", "POST"],
            allow_headers=["Authorization", "Idempotency-Key", "X-API-Key", "X-Request-ID"],
            expose_headers=["Retry-After", "X-Request-ID"],
            max_age=7200,
        )
        self._keyring = keyring

    def is_allowed_origin(self, origin: str) -> bool:
        return self._keyring.allows_origin(origin)
