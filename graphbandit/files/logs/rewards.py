"""Tables of rewards for decisions that the service made, by `decision_id` or by `visitor`."""

from collections.abc import Iterator
from typing import Any

from graphbandit.files.cells import parse_reward
from graphbandit.files.headers import Row
from graphbandit.files.locations import FilePath, listed
from graphbandit.files.logs.columns import Columns
from graphbandit.files.logs.values import value_in
from graphbandit.files.tables import Table, open_table

OPTIONAL = ("decision_id", "visitor", "arm", "event_id")
ORDER_HEADINGS = ("order id", "order number", "transaction id")
CANCEL_HEADINGS = ("cancel", "cancelled", "canceled")
MONEY_HEADINGS = ("total", "revenue", "amount", "price", "order value", "order total")


def read_rewards(path: FilePath, reward: str, value: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's place, and its item of a batch. Without a column of rewards, all are ones."""
    with open_table(path, [*OPTIONAL, reward, value]) as table:
        ids = {name: at for name in OPTIONAL if (at := table.find(name)) is not None}
        if not ids.keys() & {"decision_id", "visitor"}:
            raise table.header_place.error(
                f"there is no column 'decision_id' or 'visitor', only {listed(table.header)}; for "
                "a log of pulls that this service did not choose, use `graphbandit import`"
            )
        if "event_id" not in ids and (order := table.find_any(ORDER_HEADINGS)) is not None:
            ids["event_id"] = order
        cancel_column = table.find_any(CANCEL_HEADINGS)
        reward_column, value_column = (
            table.find(name) if name == default else table.column(name, f"check --{default}")
            for name, default in ((reward, "reward"), (value, "value"))
        )
        if value_column is None and (money := table.find_any(MONEY_HEADINGS)) is not None:
            raise table.header_place.error(
                f"there is no column 'value'; if {table.header[money]!r} is what a success was "
                "worth, name it with --value, and otherwise remove it"
            )
        used = {*ids.values(), reward_column, value_column, cancel_column}
        _say_what_is_read(table, used, reward_column is None and cancel_column is None)
        for row in table.rows:
            item: dict[str, Any] = _address(table, row, ids)
            if cancel_column is not None and _is_set(table, row, cancel_column):
                item["cancel"] = True
            elif cancel_column is not None and reward_column is None:
                table.file_place.remark(
                    "rows that are not cancelled have no reward, so were left out"
                )
                continue
            else:
                item["reward"] = 1
                if reward_column is not None:
                    item["reward"] = table.reward(row[reward_column], reward_column)
                if (worth := value_in(table, row, value_column, item["reward"])) is not None:
                    item["value"] = worth
            yield f"{table.place.unit} {table.place.line}", item


def _is_set(table: Table, row: Row, column: int) -> bool:
    return bool(row[column].strip() and table.reward(row[column], column))


def refuse_rewards(path: FilePath, columns: Columns, own_prefix: str) -> None:
    """Imported as a log, the rewards of a deployment's own decisions would count as new pulls."""
    with open_table(path, [*columns.headings, *OPTIONAL]) as table:
        ids, has_arms = table.find("decision_id"), table.find(columns.arm) is not None
        if ids is not None and has_arms:
            is_rewards = any(row[ids].strip().startswith(own_prefix) for row in table.rows)
        else:
            is_rewards = not has_arms and table.find_any(OPTIONAL[:2]) is not None
    if is_rewards:
        raise table.file_place.error(
            "this holds rewards for decisions that the service made, and nothing was imported; "
            "send it with `graphbandit feedback FILE`"
            + ("" if has_arms else ", or if it is a log, name the arm's column with --arm")
        )


def _say_what_is_read(table: Table, used: set[int | None], all_succeed: bool) -> None:
    others = [column for column in range(len(table.header)) if column not in used]
    if all_succeed:
        for column in others:
            if _looks_like_rewards(table, column):
                raise table.header_place.error(
                    f"there is no column 'reward', and {table.header[column]!r} holds only zeros "
                    "and ones; name it with --reward, or remove it if every row is a success"
                )
        table.file_place.remark("there is no column 'reward', so every row is a success")
    if others:
        table.file_place.remark(f"left out {listed([table.header[at] for at in others])}")


def _looks_like_rewards(table: Table, column: int) -> bool:
    try:
        return 0 in {parse_reward(row[column]) for row in table.first_rows if row[column].strip()}
    except ValueError:
        return False


def _address(table: Table, row: Row, ids: dict[str, int]) -> dict[str, str]:
    given = {name: table.name(row[at], at) for name, at in ids.items() if row[at].strip()}
    if "decision_id" in given:
        return {name: given[name] for name in ("decision_id", "event_id") if name in given}
    if "visitor" not in given:
        raise table.place.error("this row has neither a decision_id nor a visitor")
    return given
