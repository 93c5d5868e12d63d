"""The `graphbandit` command. Commands import what is heavy only when they run."""

import os
import sys
from typing import Annotated

import typer

from graphbandit.cli import (
    compare,
    create,
    deployments,
    evaluate,
    feedback,
    graph,
    paper,
    replay,
    reports,
    server_commands,
    simulate,
    transfer,
)
from graphbandit.cli.console import remark
from graphbandit.cli.help_texts import Group, example, with_help
from graphbandit.errors import GraphBanditError, ServiceError

app = typer.Typer(
    help="Learn which item, banner or message works best for whom, and show that one more often.",
    cls=Group,
    epilog=example("serve"),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("graphbandit"))
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


for command in (
    server_commands.serve, create.create, deployments.list_deployments, deployments.delete,
    reports.stats, reports.lift, reports.diagnostics, reports.explain, graph.graph,
    compare.compare, simulate.simulate, replay.replay, transfer.import_file, transfer.export,
    evaluate.evaluate, feedback.feedback, server_commands.migrate, server_commands.backup,
    paper.paper,
):  # fmt: skip
    name = command.__name__.partition("_")[0]
    app.command(name, **with_help(name))(command)
app.add_typer(server_commands.keys, name="keys", cls=Group, epilog=example("keys create"))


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
    if isinstance(error, ServiceError) and error.status == 401:
        return f"{error.detail.partition(';')[0]}; give an admin key with --key or GRAPHBANDIT_KEY"
    if isinstance(error, GraphBanditError | OSError):
        return str(error)
    from gbcore import InputError

    return str(error) if isinstance(error, InputError) else None
