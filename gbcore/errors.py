"""What the library raises."""


class InputError(ValueError):
    """Input that cannot be used. `code` is stable; the message names the cause and the cure."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message
