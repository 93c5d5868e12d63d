"""Settings, from flags and from GRAPHBANDIT_* variables."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, IPvAnyNetwork, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from service.problems import SetupError

PREFIX = "GRAPHBANDIT_"
Positive = Annotated[float, Field(gt=0, le=1e6)]


def parse_origins(text: str) -> list[str]:
    """As a browser writes them: in small letters, and without the usual port."""
    origins = [origin.rstrip("/").lower() for origin in text.replace(",", " ").split()]
    if not all(re.fullmatch(r"\*|https?://[^/*]+", origin) for origin in origins):
        raise ValueError("list origins such as https://shop.example, with commas between")
    return [re.sub(r"^(http:.*):80$|^(https:.*):443$", r"\1\2", origin) for origin in origins]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True)

    database: str = Field("sqlite:///graphbandit.db", repr=False)
    database_schema: str | None = None
    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: int = Field(1, ge=1, le=64)
    demo: bool = False
    admin_key: SecretStr | None = None
    cors_origins: Annotated[list[str], NoDecode] = Field(default_factory=list)
    browser_rate: Positive = 20
    trusted_addresses: Annotated[list[IPvAnyNetwork], NoDecode] = Field(default_factory=list)
    retention_days: Positive = 30
    queue_limit: int = Field(20_000, ge=1)
    cache_megabytes: Positive = 512
    idle_seconds: Positive = 600
    access_log: bool = False

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _split_origins(cls, value: Any) -> Any:
        return parse_origins(value) if isinstance(value, str) else value

    @field_validator("trusted_addresses", mode="before")
    @classmethod
    def _split_addresses(cls, value: Any) -> Any:
        return value.replace(",", " ").split() if isinstance(value, str) else value

    @field_validator("database_schema")
    @classmethod
    def _plain_name(cls, value: str | None) -> str | None:
        if value and not re.fullmatch(r"[a-z_][a-z0-9_]{0,62}", value):
            raise ValueError("use small letters, digits and _, as in graphbandit")
        return value

    @classmethod
    def load(cls, **flags: Any) -> Self:
        """Flags that are not None win over the environment, and that over the files of secrets."""
        given = {name: value for name, value in flags.items() if value is not None}
        folder = os.environ.get(PREFIX + "SECRETS_DIR") or None
        if folder and not Path(folder).is_dir():
            raise SetupError(f"{PREFIX}SECRETS_DIR: there is no folder {folder}")
        try:
            return cls(**given, _secrets_dir=folder)  # type: ignore[call-arg]
        except ValidationError as error:
            first = error.errors()[0]
            name = str(first["loc"][0])
            where = f"--{name}" if flags.get(name) is not None else PREFIX + name.upper()
            raise SetupError(f"{where}: {first['msg'].removeprefix('Value error, ')}") from None
