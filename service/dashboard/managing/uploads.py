"""Having an uploaded log read, in a process of its own."""

import asyncio
import json
import re
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from service import limits
from service.dashboard.forms import Form
from service.http.route import Call
from service.http.spooling import no_room
from service.problems import Problem

READER = "graphbandit.files.logs.uploaded"
LONGEST_SECONDS = 600
NOTHING_SKIPPED = "skipped nothing"
TEXT_OPTIONS = ("arm", "reward", "pulls", "successes", "value", "success", "visit", "totals")
SWITCHES = ("skip_bad_rows", "only_successes")
# The reader's messages name options of the command line, which here are fields of the form.
FIELDS = {
    "user": "Segment",
    "arm": "Arm",
    "reward": "Reward",
    "context": "Context",
    "pulls": "Times shown",
    "successes": "Successes",
    "value": "Value",
    "success": "What counts as a success",
    "visit": "Visit id",
    "totals": "Rows of totals",
    "skip-bad-rows": "Leave out bad rows",
    "only-successes": "The log has no misses",
}


@asynccontextmanager
async def read_upload(call: Call, form: Form) -> AsyncIterator[tuple[dict[str, Any], Path]]:
    """Yields the reader's report, and the folder of the files that it wrote."""
    name = re.sub(r"[^\w.-]", "_", form.get("file", ""), flags=re.ASCII)[-80:].lstrip(".-") or "log"
    options: dict[str, Any] = {it: form[it] for it in TEXT_OPTIONS if form.get(it)}
    options |= {it: it in form for it in SWITCHES}
    options |= {"user": form.get("user"), "goal": form.get("goal"), "context": form["columns"]}
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "upload").mkdir()
        await _store(call, folder / "upload" / name)
        async with call.runtime.parsing_turn:
            report, remarks = await _run(folder, f"upload/{name}", json.dumps(options))
        report["remarks"] = [
            _for_the_form(line) for line in remarks if not line.endswith(NOTHING_SKIPPED)
        ]
        if "error" in report:
            report["error"] = _for_the_form(report["error"])
        yield report, folder


async def _store(call: Call, path: Path) -> None:
    try:
        with path.open("wb") as file:
            async for chunk in call.stream():
                if file.tell() + file.write(chunk) > limits.BULK_BODY_BYTES:
                    raise Problem(
                        413,
                        "body_too_large",
                        f"the file is over {limits.BULK_BODY_BYTES // 2**20} MiB; compress it with "
                        "gzip, or use `graphbandit create --history`",
                    )
    except OSError as error:
        raise no_room(error) from None


async def _run(folder: Path, *arguments: str) -> tuple[dict[str, Any], list[str]]:
    pipe = asyncio.subprocess.PIPE
    reader = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", READER, *arguments, cwd=folder, stdout=pipe, stderr=pipe
    )
    try:
        async with asyncio.timeout(LONGEST_SECONDS):
            report, remarks = await reader.communicate()
        return json.loads(report), remarks.decode(errors="replace").splitlines()
    except (TimeoutError, ValueError):
        detail = "the file could not be read; try `graphbandit create --history` to see why"
        raise Problem(422, "invalid_request", detail) from None
    finally:
        with suppress(ProcessLookupError):
            reader.kill()


def _for_the_form(message: str) -> str:
    named = re.sub(
        r"--([a-z-]+)",
        lambda it: (
            f"\N{LEFT DOUBLE QUOTATION MARK}{FIELDS[it[1]]}\N{RIGHT DOUBLE QUOTATION MARK}"
            if it[1] in FIELDS
            else it[0]
        ),
        message,
    )
    return named.replace("upload/", "")
