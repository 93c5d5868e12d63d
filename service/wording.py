"""Wording that the API's messages and the dashboard share."""


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def amount(value: float | None) -> str:
    """A value in the user's own unit, with the digits that tell small ones apart."""
    if value is None:
        return "\N{EN DASH}"
    size = abs(value)
    return f"{value:,.0f}" if size >= 100 else f"{value:.2f}" if size >= 1 else f"{value:.2g}"


def percentage(rate: float) -> str:
    return f"{100 * rate:.3g}"
