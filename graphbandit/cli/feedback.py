"""`graphbandit feedback`: a file of rewards for decisions that the service made."""

import hashlib
import json
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from graphbandit.cli.console import AsJson, counted, progress_bar, remark, report
from graphbandit.cli.file_options import RewardColumn
from graphbandit.cli.service_options import Key, Url, connect
from graphbandit.errors import GraphBanditError
from graphbandit.transport import DEFAULT_URL

ITEMS_A_CALL = 2_000
REJECTIONS_SHOWN = 5


def feedback(
    file: Annotated[Path, typer.Argument(help="A table with a decision_id or a visitor column.")],
    deployment: Annotated[
        str | None,
        typer.Option(
            show_default="default", help="The deployment that rows with a visitor belong to."
        ),
    ] = None,
    reward: RewardColumn = "reward",
    value: Annotated[
        str, typer.Option(metavar="COLUMN", help="The column of what a success was worth.")
    ] = "value",
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Send a file of rewards. Sending the same file again is harmless."""
    from graphbandit.files.logs.rewards import read_rewards

    rows = list(read_rewards(file, reward, value))  # all of it is checked before any is sent
    _identify([item for _, item in rows])
    statuses, rejected = Counter({"recorded": 0, "duplicate": 0, "rejected": 0}), []
    with (
        connect(url, key, deployment or "default") as client,
        progress_bar("Sending", len(rows)) as progress,
    ):
        for start in range(0, len(rows), ITEMS_A_CALL):
            places, items = zip(*rows[start : start + ITEMS_A_CALL], strict=True)
            for place, result in zip(places, client.feedback_batch(items), strict=True):
                statuses[result.status] += 1
                if result.status == "rejected":
                    rejected.append({"place": place, "code": result.code, "detail": result.detail})
            progress(start + len(items))
    text = f"Recorded {counted(statuses['recorded'], 'reward')}."
    if statuses["cancelled"]:
        text += f" Cancelled {counted(statuses['cancelled'], 'decision')}."
    if statuses["duplicate"]:
        text += f" {statuses['duplicate']:,} had been recorded before."
    report({**statuses, "rejections": rejected}, text, as_json)
    for each in rejected[:REJECTIONS_SHOWN]:
        remark(f"{file}, {each['place']}: {each['detail']}")
    if rejected:
        raise GraphBanditError(
            f"the service rejected {counted(len(rejected), 'row')}; --json lists them all"
        )


def _identify(items: list[dict[str, object]]) -> None:
    """A visitor's row without an event_id is known by the file's content and its place there."""
    unnamed = [item for item in items if "visitor" in item and "event_id" not in item]
    if unnamed:
        remark("Rows without an event_id would count again if you sent them in another file.")
        unnamed.sort(key=json.dumps)
        content = hashlib.sha256(json.dumps(unnamed).encode()).hexdigest()[:32]
        for place, item in enumerate(unnamed):
            item["event_id"] = f"{content}-{place}"
