"""The commands that run the service or open its database."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from graphbandit.cli.console import AsJson, remark, report
from graphbandit.cli.help_texts import with_help
from graphbandit.errors import GraphBanditError

if TYPE_CHECKING:
    from service.store.engines.database import Database

keys = typer.Typer(
    no_args_is_help=True,
    help="Make, list and revoke keys. These commands open the database directly.",
)

Address = Annotated[
    str | None,
    typer.Option(
        "--database",
        metavar="URL",
        show_default="GRAPHBANDIT_DATABASE, or sqlite:///graphbandit.db",
        help="sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME.",
    ),
]


class KeyRole(StrEnum):
    ADMIN = "admin"
    SERVER = "server"
    BROWSER = "browser"


@contextmanager
def _explained() -> Iterator[None]:
    from service.problems import SetupError

    try:
        yield
    except SetupError as error:
        raise GraphBanditError(str(error)) from None


@contextmanager
def _opened(
    address: str | None, *, migrated: bool = True, may_be_new: bool = False
) -> Iterator["Database"]:
    from service.settings import Settings
    from service.store.engines import migrate
    from service.store.engines.database import Database

    with _explained():
        settings = Settings.load(database=address)
        database = Database(settings.database, settings.database_schema)
        # The default path is relative, so in another folder it is not the service's database.
        is_new = database.is_sqlite and not database.path.is_file()
        if is_new and not may_be_new:
            raise GraphBanditError(
                f"there is no database at {database.path.absolute()}; name it with --database"
            )
        if migrated:
            migrate.migrate(database)
        with database.explained():
            yield database
        database.engine.dispose()
    if is_new:
        remark(
            f"warning: this made a new database, {database.path.absolute()}. If a service is "
            "running, it uses another; name that one with --database."
        )


def serve(
    host: Annotated[
        str | None, typer.Option(show_default="127.0.0.1", help="The address to listen on.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(show_default="8000", help="The port to listen on.")
    ] = None,
    database: Address = None,
    workers: Annotated[
        int | None, typer.Option(show_default="1", help="How many processes serve requests.")
    ] = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Add two deployments with simulated visitors.")
    ] = False,
) -> None:
    """Start the service. It first creates or upgrades the database's tables."""
    from service import server
    from service.settings import Settings

    with _explained():
        flags = {"host": host, "port": port, "database": database, "workers": workers}
        server.serve(Settings.load(**flags, demo=demo or None), remark)


def migrate(database: Address = None, as_json: AsJson = False) -> None:
    """Create or upgrade the database's tables, without starting the service."""
    from service.store.engines.migrate import migrate

    with _opened(database, migrated=False, may_be_new=True) as opened:
        revision = migrate(opened)
    report({"revision": revision}, f"{opened.label} is at revision {revision}.", as_json)


def backup(
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The copy to write.")],
    database: Address = None,
    as_json: AsJson = False,
) -> None:
    """Copy a SQLite database, even while the service is using it."""
    from service.store.engines.backup import back_up

    with _opened(database, migrated=False) as opened:
        back_up(opened, target)
    size = target.stat().st_size
    report({"file": str(target), "bytes": size}, f"Wrote {target} ({size:,} bytes).", as_json)


@keys.command("create", **with_help("keys create"))
def create_key(
    role: Annotated[
        KeyRole,
        typer.Option(
            help="admin may do everything, server is for your back end, browser for a page."
        ),
    ],
    deployment: Annotated[
        str | None, typer.Option(help="The deployment that a server or browser key may use.")
    ] = None,
    label: Annotated[str, typer.Option(help="A note that says what the key is for.")] = "",
    origin: Annotated[
        list[str] | None,
        typer.Option(
            metavar="URL", help="A site whose pages use this browser key. Repeat it for each."
        ),
    ] = None,
    database: Address = None,
    as_json: AsJson = False,
) -> None:
    """Make a key. It is shown once, and from then on the service asks everyone for a key."""
    from service.settings import parse_origins
    from service.store.catalogue import list_heads
    from service.store.keys import Role, create_key, list_keys

    if (role == KeyRole.ADMIN) != (deployment is None):
        raise GraphBanditError(
            "an admin key is for all deployments, so drop --deployment"
            if deployment
            else f"a {role} key is for one deployment; name it with --deployment"
        )
    try:
        origins = parse_origins(" ".join(origin or ()))
    except ValueError:
        raise GraphBanditError(
            "--origin: write a site's address, as in https://shop.example"
        ) from None
    if origins and role != KeyRole.BROWSER:
        raise GraphBanditError("--origin: only a browser key belongs in a page")
    with _opened(database, may_be_new=True) as opened:
        key_id, key = create_key(opened, Role[role.name], deployment, label, origins)
        if all(row.deployment or row.revoked_at for row in list_keys(opened)):
            remark(
                "The dashboard and most commands now need an admin key. Unless the service has "
                "GRAPHBANDIT_ADMIN_KEY, make one with --role admin."
            )
        if deployment and deployment not in (head.name for head in list_heads(opened)):
            remark(f"There is no deployment {deployment!r} there yet.")
    remark(f"Key {key_id} is stored in {opened.label}. Keep it: it cannot be shown again.")
    report({"id": key_id, "key": key, "role": role, "deployment": deployment}, key, as_json)


@keys.command("list", **with_help("keys list"))
def list_keys(database: Address = None, as_json: AsJson = False) -> None:
    """List the keys, without their secrets."""
    from service.store.keys import list_keys

    with _opened(database) as opened:
        rows = list_keys(opened)
    listed = [
        {name: getattr(row, name) for name in ("id", "role", "deployment", "label")}
        | {"revoked": row.revoked_at is not None, "origins": (row.origins or "").split()}
        for row in rows
    ]
    lines = [
        f"{row.id}  {'revoked' if row.revoked_at else row.role:8} "
        f"{row.deployment or '*'}  {row.label}"
        for row in rows
    ]
    report({"keys": listed}, "\n".join(lines) or f"{opened.label} holds no key.", as_json)


@keys.command("revoke", **with_help("keys revoke"))
def revoke_key(
    key_id: Annotated[str, typer.Argument(metavar="ID", help="The key's id, or the key itself.")],
    database: Address = None,
    as_json: AsJson = False,
) -> None:
    """Revoke a key. Every replica refuses it within a second."""
    from service.store.keys import revoke_key

    with _opened(database) as opened:
        revoke_key(opened, key_id)
    report({"revoked": True}, "Revoked.", as_json)
