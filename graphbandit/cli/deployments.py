"""`graphbandit list` and `graphbandit delete`."""

from typing import Annotated

import typer

from graphbandit.cli.console import AsJson, counted, report
from graphbandit.cli.service_options import Key, Url, connect
from graphbandit.errors import GraphBanditError
from graphbandit.transport import DEFAULT_URL


def list_deployments(url: Url = DEFAULT_URL, key: Key = None, as_json: AsJson = False) -> None:
    """List a service's deployments."""
    with connect(url, key, "default") as client:
        found = client.deployments()
    lines = [
        f"{each['name']}: {counted(each['arm_count'], 'arm')}, "
        f"{counted(each['user_count'], 'user')}, {each['strategy']}"
        for each in found
    ]
    report({"deployments": found}, "\n".join(lines) or "There are no deployments.", as_json)


def delete(
    name: Annotated[str, typer.Argument(help="The deployment's name.")],
    yes: Annotated[
        bool, typer.Option("--yes", help="Delete it even if it has had traffic.")
    ] = False,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Delete a deployment, with all that it has learnt."""
    with connect(url, key, name) as client:
        if not yes and ((stats := client.stats())["pulls"] or stats["decisions"]):
            raise GraphBanditError(
                f"{name!r} holds {counted(stats['decisions'], 'decision')} and "
                f"{counted(stats['pulls'], 'pull')}; add --yes to delete them for good"
            )
        client.delete()
    report({"deleted": name}, f"Deleted {name!r}.", as_json)
