"""`graphbandit import` and `graphbandit export`."""

import itertools
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import httpx
import typer

from graphbandit.calls import path_of
from graphbandit.cli.console import AsJson, counted, progress_bar, remark, report
from graphbandit.cli.file_options import (
    ContextColumns,
    ValueColumn,
    log_columns,
    reads_logs,
)
from graphbandit.cli.service_options import Key, Url, connect, require_pooled
from graphbandit.errors import GraphBanditError
from graphbandit.files.logs.columns import DEFAULT_COLUMNS, Columns
from graphbandit.transport import DEFAULT_URL, checked, http_options

if TYPE_CHECKING:
    from graphbandit.files.logs.histories import History

ARCHIVE_START = b'{"graphbandit_archive"'
BANDIT_START = b'{"graphbandit_bandit"'
COUNT_COLUMNS = ("user", "arm", "pulls", "successes", "pending")
DECISION_COLUMNS = (
    "decision_id",
    "time",
    "user",
    "arm",
    "reason",
    "reward",
    "probability",
    "slot",
    "context",
    "value",
    "eligible",
)


class Subject(StrEnum):
    COUNTS = "counts"
    DECISIONS = "decisions"
    HOLDOUT = "holdout"
    DEPLOYMENT = "deployment"


class Format(StrEnum):
    CSV = "csv"
    JSONL = "jsonl"


@contextmanager
def _streamed(url: str, key: str | None, method: str, path: str, **more: Any) -> Iterator[Any]:
    try:
        with (
            httpx.Client(**http_options(url, key, None)) as http,
            http.stream(method, path, **more) as response,
        ):
            yield checked(response)
    except httpx.RequestError as error:
        checked(error)


@reads_logs
def import_file(
    file: Annotated[
        Path,
        typer.Argument(
            help="A log, a table of counts, a whole deployment's export, or a saved Bandit."
        ),
    ],
    deployment: Annotated[
        str | None,
        typer.Option(
            show_default="default, or a restored deployment's own name",
            help="The deployment to add to, or to create.",
        ),
    ] = None,
    columns: Columns = DEFAULT_COLUMNS,
    context: ContextColumns = None,
    value: ValueColumn = None,
    add_missing: Annotated[
        bool, typer.Option("--add-missing", help="Add the arms and users that are not there yet.")
    ] = False,
    import_id: Annotated[
        str | None,
        typer.Option(
            "--id", help="A name for this import. Without one, the same counts are added only once."
        ),
    ] = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Add past results to a deployment, or create one from an export or a saved Bandit."""
    from graphbandit.files.logs.histories import read_history
    from graphbandit.files.logs.rewards import refuse_rewards
    from graphbandit.files.opening import open_content

    with open_content(file) as content:
        is_bandit = content.head().removeprefix(b"\xef\xbb\xbf").startswith(BANDIT_START)
        if is_bandit or content.head().startswith(ARCHIVE_START):
            name = deployment or (
                "default" if is_bandit else _archived_name(content.stream.readline(2**20), file)
            )
            content.stream.seek(0)
            chunks = iter(lambda: content.stream.read(2**20), b"")
            with _streamed(
                url, key, "POST", "/restore", params={"deployment": name}, content=chunks
            ) as response:
                report(json.loads(response.read()), f"Restored {name!r}.", as_json)
            return
    name = deployment or "default"
    with connect(url, key, name) as client:
        target = client.describe()  # a wrong name or key should not cost the reading of a long log
    columns = log_columns(columns, context, value=value)
    refuse_rewards(file, columns, target["decision_id_prefix"])
    require_pooled(target["strategy"], context)
    with progress_bar("Reading", 1.0) as progress:
        history = read_history(file, columns, target["goal"], progress)
    if not history.counts:
        raise GraphBanditError(f"{file}: there are no rows under the header")
    done = upload_history(url, key, name, history, import_id=import_id, add_missing=add_missing)
    text = (
        f"Imported {counted(done['pulls'], 'pull')} with {counted(done['successes'], 'success')}."
    )
    if done["status"] == "duplicate":
        text = "These counts were imported before, so nothing changed. A new --id adds them again."
    report(done, text, as_json)


def upload_history(
    url: str, key: str | None, deployment: str, history: "History", **fields: Any
) -> Any:
    """As `Client.import_counts`, but the body is written as it is sent, to save memory."""

    def body() -> Iterator[bytes]:
        rows: Iterator[Any] = iter(history.by_context)
        if not history.by_context:
            rows = ((user or None, arm, *tally) for (user, arm), tally in history.counts.items())
        field = "counts_by_context" if history.by_context else "counts"
        yield (
            json.dumps({**fields, "values": history.values, field: []}).removesuffix("]}").encode()
        )
        comma = ""
        while part := list(itertools.islice(rows, 10_000)):
            yield (comma + json.dumps(part, separators=(",", ":"))[1:-1]).encode()
            comma = ","
        yield b"]}"

    with _streamed(url, key, "POST", path_of(deployment, "/import"), content=body()) as response:
        return json.loads(response.read())


def _archived_name(first_line: bytes, file: Path) -> str:
    try:
        return str(json.loads(first_line)["deployment"]["name"])
    except (ValueError, LookupError, TypeError):
        raise GraphBanditError(f"{file}, line 1: it is damaged; export it again") from None


def export(
    deployment: Annotated[str, typer.Option(help="The deployment to export.")] = "default",
    what: Annotated[
        Subject,
        typer.Option(
            help="holdout is the random decisions, for `replay`. deployment is everything."
        ),
    ] = Subject.COUNTS,
    output: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            show_default="standard output",
            help="The file to write. A name ending in .gz is compressed.",
        ),
    ] = None,
    form: Annotated[
        Format | None,
        typer.Option(
            "--format", show_default="by the file's name, else csv", help="The format to write."
        ),
    ] = None,
    settled: Annotated[
        bool, typer.Option("--settled", help="Leave out decisions that have no reward yet.")
    ] = False,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: Annotated[bool, typer.Option("--json", help="The same as --format jsonl.")] = False,
) -> None:
    """Write counts, decisions, the holdout or a whole deployment to a file."""
    from graphbandit.files.writing import replacing, write_rows

    endings = {ending.lower() for ending in output.suffixes[-2:]} if output else set()
    if ".xlsx" in endings or (what == Subject.DEPLOYMENT and form == Format.CSV):
        raise GraphBanditError("rows export as CSV or JSON Lines, and a deployment as JSON Lines")
    as_lines = form == Format.JSONL if form else as_json or endings & {".jsonl", ".json", ".ndjson"}
    path = path_of(deployment, "/export")
    with (
        replacing(output) if output else nullcontext(sys.stdout) as target,
        _streamed(url, key, "GET", path, params={"what": what.value}) as response,
        progress_bar(
            "Exporting", int(response.headers.get("content-length", 0)) or None
        ) as progress,
    ):
        lines = _lines(response, progress)
        if what == Subject.DEPLOYMENT:
            target.writelines(line.decode() + "\n" for line in lines)
            written = f"all of {deployment!r}"
        else:
            found = map(json.loads, lines)
            first = list(itertools.islice(found, 1))
            usual = COUNT_COLUMNS if what == Subject.COUNTS else DECISION_COLUMNS
            header = list(first[0] if first else usual)  # counts may have a value
            every = itertools.chain(first, found)
            rows = ([row[it] for it in header] for row in (_settled(every) if settled else every))
            written = f"{write_rows(target, header, rows, 'jsonl' if as_lines else 'csv'):,} rows"
    if output:
        remark(f"Wrote {written} to {output}.")


def _settled(rows: Iterator[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    left_out = 0
    for row in rows:
        if row.get("reward", 0) is None:
            left_out += 1
        else:
            yield row
    if left_out:
        remark(
            f"warning: left out {counted(left_out, 'decision')} with no reward. If those were "
            "mostly misses, the rates in this file are too high."
        )


def _lines(response: httpx.Response, progress: Callable[[float], None]) -> Iterator[bytes]:
    """Split at line feeds alone: `iter_lines` would also split an id at U+2028."""
    rest = b""
    for chunk in response.iter_bytes():
        *lines, rest = (rest + chunk).split(b"\n")
        yield from lines
        progress(response.num_bytes_downloaded)
