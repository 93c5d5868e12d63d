"""A list of arms or of users."""

from collections.abc import Sequence
from itertools import chain

from graphbandit.files.headers import heading_key
from graphbandit.files.locations import FilePath, listed
from graphbandit.files.logs.ids import Users, rows_by_user
from graphbandit.files.tables import Table, open_table

ID_HEADINGS = {
    "arm": ("arm", "arms", "arm id", "item", "id", "ids", "name", "names"),
    "user": ("user", "users", "user id", "segment", "id", "ids", "name", "names"),
}
HEADINGS = (*ID_HEADINGS["arm"], *ID_HEADINGS["user"])


def read_names(path: FilePath, kind: str, named: Sequence[str] = ()) -> list[str]:
    """From the columns `named`, or the usual one of a `kind`, or else the only one."""
    with open_table(path, [*named, *HEADINGS]) as table:
        columns = _id_columns(table, kind, named)
        if not columns and heading_key(table.header[0]) not in map(heading_key, HEADINGS):
            table.rows, table.header = chain([table.header], table.rows), [""]
        cure = "list it once" + ", or repeat --user to join columns" * (kind == "user")
        rows = rows_by_user(table, Users(table, columns or [0]), cure)
        if not (names := [name for name, _ in rows]):
            raise table.file_place.error("there are no rows under the header")
    return names


def _id_columns(table: Table, kind: str, named: Sequence[str]) -> list[int]:
    found = [column for column in map(table.find, named) if column is not None]
    if found and len(found) == len(named):
        return found
    if (column := table.find_any(ID_HEADINGS[kind])) is not None:
        return [column]
    if len(table.header) > 1:
        raise table.header_place.error(
            f"a list has one column, but here are {listed(table.header)}; name the ids' column "
            f"with --{kind}, or put quotes around an id that holds a comma"
        )
    return []
