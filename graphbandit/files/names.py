"""A list of arms or of users."""

from itertools import chain

from graphbandit.files.headers import heading_key
from graphbandit.files.places import FilePath, listed, shown
from graphbandit.files.tables import open_table

HEADINGS = ("arm", "arms", "user", "users", "id", "ids", "name", "names", "item", "segment")


def read_names(path: FilePath, column: str | None = None) -> list[str]:
    """The only column, which needs no header, or else the one named `column`."""
    headings = [column, f"{column}s", f"{column} id"] if column else []
    with open_table(path, [*headings, *HEADINGS]) as table:
        rows, position = table.rows, table.find_any(headings)
        if position is None and len(table.header) > 1:
            named = f", or one named {shown(column)}" if column else ""
            raise table.header_place.error(
                f"a list has one column{named}, but here are {listed(table.header)}; "
                "an id that holds a comma needs quotes around it"
            )
        if position is None and heading_key(table.header[0]) not in HEADINGS:
            rows, table.header = chain([table.header], rows), [""]
        position = position or 0
        lines: dict[str, int] = {}
        for row in rows:
            name = table.name(row[position], position)
            if name in lines:
                raise table.error(
                    f"{shown(name)} is listed at {table.place.unit} {lines[name]} too", position
                )
            lines[name] = table.place.line
        if not lines:
            raise table.file_place.error("there are no rows under the header")
    return list(lines)
