"""What every command's help has: an example at its end, and no type beside a flag."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

EXAMPLES = {
    "serve": "graphbandit serve --demo",
    "create": "graphbandit create banners --arms free-shipping,gift-card --feedback clicks",
    "list": "graphbandit list --url http://127.0.0.1:8000",
    "delete": "graphbandit delete banners --yes",
    "stats": "graphbandit stats banners",
    "lift": "graphbandit lift banners",
    "diagnostics": "graphbandit diagnostics banners --json",
    "explain": "graphbandit explain banners --context country=de --context age=41",
    "graph": "graphbandit graph campaign.csv --user country --arm banner --reward click",
    "compare": "graphbandit compare scenarios/paper.json",
    "simulate": "graphbandit simulate scenarios/paper.json --rounds 1000",
    "replay": "graphbandit replay campaign.csv --user country --arm banner --reward click",
    "import": "graphbandit import fitted.bandit --deployment banners",
    "export": "graphbandit export --deployment banners --what decisions --output decisions.csv",
    "evaluate": "graphbandit evaluate campaign.csv --user country --arm banner --reward click",
    "feedback": "graphbandit feedback clicks.csv --deployment banners",
    "migrate": "graphbandit migrate --database sqlite:///graphbandit.db",
    "backup": "graphbandit backup copy.db",
    "paper": "graphbandit paper --runs 20",
    "keys create": "graphbandit keys create --role server --deployment banners",
    "keys list": "graphbandit keys list --json",
    "keys revoke": "graphbandit keys revoke 3f9c01ab",
}


def _without_types_of_flags(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = " "
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types_of_flags(super().get_params(ctx))


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types_of_flags(super().get_params(ctx))


def example(command: str) -> str:
    return f"Example: {EXAMPLES[command]}"


def with_help(command: str) -> dict[str, Any]:
    """Options for Typer's `command`."""
    return {"cls": _Command, "epilog": example(command)}
