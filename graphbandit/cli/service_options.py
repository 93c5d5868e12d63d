"""Options of every command that speaks to a running service."""

import secrets
from typing import Annotated

import typer

from graphbandit.client import Client
from graphbandit.errors import GraphBanditError

Url = Annotated[str, typer.Option(envvar="GRAPHBANDIT_URL", help="The service's address.")]
Key = Annotated[
    str | None,
    typer.Option(
        envvar=["GRAPHBANDIT_KEY", "GRAPHBANDIT_ADMIN_KEY"],
        help="An admin key, if the service asks for keys.",
    ),
]
Strategy = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        show_default="imed-gs-star or imed-pooled",
        help="imed-pooled (best for real traffic), imed-gs-star, imed-gs or imed.",
    ),
]
OwnDeployment = Annotated[
    str | None,
    typer.Option("--deployment", show_default="a new name", help="The deployment to create."),
]


def connect(url: str, key: str | None, deployment: str) -> Client:
    """With no time-out, since a large graph or import takes as long as it takes."""
    return Client(url, deployment=deployment, key=key, timeout=None, retries=3)


def require_pooled(strategy: str | None, context: list[str] | None) -> None:
    if context and strategy not in (None, "imed-pooled"):
        raise GraphBanditError(
            f"the strategy {strategy} cannot learn from --context; use imed-pooled, or drop that"
        )


def fresh_name(prefix: str) -> str:
    return f"{prefix}-{secrets.token_hex(3)}"
