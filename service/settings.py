"""Settings, from flags and from GRAPHBANDIT_* variables."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from service.problems import SetupError

PREFIX = "GRAPHBANDIT_"
Positive = Annotated[float, Field(gt=0, le=1e6)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True)

    database: str = Field("sqlite:///graphbandit.db", repr=False)
    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: int = Field(1, ge=1, le=64)
    demo: bool = False
    admin_key: SecretStr | None = None
    cors_origins: Annotated[list[str], NoDecode] = Field(default_factory=list)
    browser_rate: Positive = 20
    retention_days: Positive = 30
    queue_limit: int = Field(20_000, ge=1)
    cache_megabytes: Positive = 512
    idle_seconds: Positive = 600
    access_log: bool = False

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _split_origins(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        origins = [origin.rstrip("/").lower() for origin in value.replace(",", " ").split()]
        if not all(re.fullmatch(r"\*|https?://[^/*]+", origin) for origin in origins):
            raise ValueError("list origins such as https://shop.example, with commas between")
        return origins

    @classmethod
    def load(cls, **flags: Any) -> Self:
        """Flags that are not None win over the environment."""
        try:
            return cls(**{name: value for name, value in flags.items() if value is not None})
        except ValidationError as error:
            first = error.errors()[0]
            name = str(first["loc"][0])
            where = f"--{name}" if flags.get(name) is not None else PREFIX + name.upper()
            raise SetupError(f"{where}: {first['msg'].removeprefix('Value error, ')}") from None
