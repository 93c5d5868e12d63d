"""The `graphbandit` command. Commands import what is heavy only when they run."""

import os
import sys

import typer

from graphbandit.cli import compare, create, graph, operate, paper, replay, simulate, transfer
from graphbandit.cli.console import remark
from graphbandit.errors import GraphBanditError

app = typer.Typer(
    help="A bandit service that shares what it learns between similar users.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


for command in (
    operate.serve, create.create, graph.graph, compare.compare, simulate.simulate, replay.replay,
    transfer.import_file, transfer.export, operate.migrate, operate.backup, paper.paper,
):  # fmt: skip
    app.command(command.__name__.removesuffix("_file"))(command)
app.add_typer(operate.keys, name="keys")


def main() -> None:
    # BLAS threads would starve the event loop, and nothing here multiplies large matrices.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        sys.exit(app(standalone_mode=False))
    except BrokenPipeError:  # as in `graphbandit export | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        if (cause := _cause(error)) is None:
            raise
        if cause:
            remark("error: " + " ".join(cause.split()))
        sys.exit(getattr(error, "exit_code", 1))


def _cause(error: Exception) -> str | None:
    """What to tell the user, or None if the fault is ours."""
    if hasattr(error, "format_message"):  # Typer's usage errors
        return str(error.format_message())
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, GraphBanditError | OSError):
        return str(error)
    from gbcore import InputError

    return str(error) if isinstance(error, InputError) else None
