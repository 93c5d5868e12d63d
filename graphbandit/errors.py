"""What the clients and the commands raise."""


class GraphBanditError(Exception):
    """The message names the cause, in one line."""


class ServiceError(GraphBanditError):
    """The service refused a request. `code` is stable."""

    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(status, code, detail)
        self.status = status
        self.code = code
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


class UnreachableError(GraphBanditError):
    """The service did not answer, even after retries."""
