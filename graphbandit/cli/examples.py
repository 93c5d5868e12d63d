"""The example that ends each command's help."""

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


def example(command: str) -> str:
    return f"Example: {EXAMPLES[command]}"
