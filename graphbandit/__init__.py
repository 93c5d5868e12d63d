"""Clients for a graphbandit service. The strategies themselves are in `gbcore`."""

from graphbandit.calls import Decision, FeedbackResult
from graphbandit.client import AsyncClient, Client
from graphbandit.errors import GraphBanditError, ServiceError, UnreachableError

__all__ = [
    "AsyncClient",
    "Client",
    "Decision",
    "FeedbackResult",
    "GraphBanditError",
    "ServiceError",
    "UnreachableError",
]
