"""Logs, with a row for each pull, and tables of counts, with a row for each user and arm."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain, islice
from operator import itemgetter
from typing import Any

from graphbandit.calls import Context
from graphbandit.files.cells import checked_id, is_number
from graphbandit.files.headers import Row, heading_key
from graphbandit.files.places import FileError, FilePath, listed, shown
from graphbandit.files.tables import Progress, Table, open_table

Pull = tuple[str, str, int, float | None]  # user, arm, reward, propensity
ContextRow = tuple[str | None, str, int, int, Context]  # as `Client.import_counts` takes
PairCounts = dict[tuple[str, str], tuple[int, int]]  # (user, arm): (pulls, successes)

ANONYMOUS = ""  # the user of a row that has none
COUNT_HEADINGS = (("pulls", "successes"), ("trials", "successes"), ("impressions", "clicks"))
ID_HEADINGS = ("user id", "users", "segment", "id", "name")
SUMMARY_ROWS = ("total", "totals", "grandtotal", "sum", "average", "mean")
EXPORT_HEADINGS = ("decision_id", "pending")  # there, an empty user is an anonymous visitor
MOST_CONTEXT_ROWS = 1_000_000
BATCH_ROWS, BATCH_DISTINCT_ROWS = 10_000, 50_000
# Most pairs of a sparse log have tiny counts; sharing these saves a third of the memory.
SMALL_COUNTS = {(pulls, wins): (pulls, wins) for pulls in range(32) for wins in range(pulls + 1)}


@dataclass(frozen=True)
class Columns:
    """Which columns hold what. Several user columns are joined with `|` into one id."""

    user: Sequence[str] = ("user",)
    arm: str = "arm"
    reward: str = "reward"
    propensity: str | None = None
    context: Sequence[str] = ()
    may_lack_user: bool = False

    @property
    def headings(self) -> list[str]:
        return [*self.user, self.arm, self.reward, "pulls", "successes", *self.context]


DEFAULT_COLUMNS = Columns()


class Users(dict[Any, str]):
    """The id of a row's user is `users[users.cells(row)]`. Each id is checked and stored once."""

    def __init__(self, table: Table, columns: Sequence[int]) -> None:
        self.columns = columns
        self.cells: Callable[[Row], Any] = itemgetter(*columns) if columns else lambda _: ""
        if not columns or table.find_any(EXPORT_HEADINGS) is not None:
            self[""] = self[()] = ANONYMOUS
        self._table = table
        self._with_bars: dict[str, list[str]] = {}

    def __missing__(self, cells: Any) -> str:
        self[cells] = name = (
            self._table.name(cells, self.columns[0])
            if isinstance(cells, str)
            else self._joined([self._table.text(cell) for cell in cells])
        )
        return name

    def _joined(self, parts: list[str]) -> str:
        try:
            name = checked_id("|".join(parts) if any(parts) else "")
        except ValueError as error:
            raise self._table.error(str(error), self.columns[0]) from None
        if name.count("|") >= len(parts) and self._with_bars.setdefault(name, parts) != parts:
            raise self._table.error(
                f"{listed(parts)} here and {listed(self._with_bars[name])} above would both be "
                f"the user {shown(name)}; replace the | in these values",
                next(at for at, part in zip(self.columns, parts, strict=True) if "|" in part),
            )
        return name


class Pairs:
    """Reads the user and the arm of each row."""

    def __init__(self, table: Table, columns: Columns) -> None:
        unnamed = tuple(columns.user) == DEFAULT_COLUMNS.user and table.find("user") is None
        if anonymous := columns.may_lack_user and unnamed:
            table.file_place.remark(
                "there is no column 'user', so everyone is one anonymous user; name any with --user"
            )
        self.users = Users(table, [] if anonymous else user_columns(table, columns))
        self.arm_column = table.column(columns.arm, "name the arm's column with --arm")
        self.arm = lru_cache(maxsize=None)(partial(table.name, column=self.arm_column))
        if self.arm_column in self.users.columns:
            raise table.error("one column cannot be both the user and the arm", self.arm_column)

    def columns(self) -> list[int]:
        return [*self.users.columns, self.arm_column]

    def of(self, row: Row) -> tuple[str, str]:
        return self.users[self.users.cells(row)], self.arm(row[self.arm_column])


def user_columns(table: Table, columns: Columns) -> list[int]:
    return [table.column(name, "name the user's columns with --user") for name in columns.user]


def id_columns(table: Table, columns: Columns) -> list[int]:
    """In a table with a row for each user, the id is the first column unless one is named."""
    if tuple(columns.user) != DEFAULT_COLUMNS.user or table.find("user") is not None:
        return user_columns(table, columns)
    column = table.find_any(ID_HEADINGS)
    if column is None and table.header[0].strip():
        if any(map(is_number, table.header)):
            raise table.header_place.error(
                "this looks like data, not a header; start with one that names a column `user`"
            )
        table.header_place.remark(f"took the column {shown(table.header[0])} as the user's id")
    return [column or 0]


def rows_by_user(table: Table, users: Users, cure: str) -> Iterator[tuple[str, Row]]:
    lines: dict[str, int] = {}
    user = ""
    for row in table.rows:
        user = users[users.cells(row)]
        if user in lines:
            raise table.error(
                f"{shown(user)} has a row at {table.place.unit} {lines[user]} too; {cure}",
                users.columns[0],
            )
        lines[user] = table.place.line
        yield user, row
    if heading_key(user) in SUMMARY_ROWS:
        raise replace(table.place, line=lines[user]).error(
            f"the last row, {shown(user)}, looks like a summary; delete it, or else move it up"
        )


def read_log(
    path: FilePath, columns: Columns = DEFAULT_COLUMNS, progress: Progress | None = None
) -> Iterator[Pull]:
    """Streams the pulls in the file's order. `progress` is told the fraction done."""
    return (pull for pull, _ in read_log_with_contexts(path, columns, progress))


def read_log_with_contexts(
    path: FilePath, columns: Columns, progress: Progress | None = None
) -> Iterator[tuple[Pull, Context]]:
    with open_table(path, columns.headings, progress) as table:
        pairs = Pairs(table, columns)
        if count_columns(table, columns):
            raise table.place.error("this is a table of counts, but a row for each pull is needed")
        reward_column, reward = _rewards(table, columns)
        context_of = _contexts(table, columns, [*pairs.columns(), reward_column])
        column = propensity = None
        if columns.propensity is not None:
            column = table.column(columns.propensity, "name the right one with --propensity")
        for row in table.rows:
            user, arm = pairs.of(row)
            if column is not None and not (propensity := table.share(row[column], column)):
                raise table.error("the propensity of an arm that was shown cannot be 0", column)
            yield (user, arm, reward(row[reward_column]), propensity), context_of(row)


def _contexts(table: Table, columns: Columns, taken: list[int]) -> Callable[[Row], Context]:
    if not columns.context:
        return lambda row: None
    from graphbandit.files.contexts import Contexts  # it loads NumPy, which a plain log can spare

    return Contexts(table, columns.context, taken).of


def read_context_counts(
    path: FilePath, columns: Columns, progress: Progress | None = None
) -> list[ContextRow]:
    """From a log or a table of counts. Rows of the same user, arm and context add up."""
    rows: dict[Any, ContextRow] = {}
    with open_table(path, columns.headings, progress) as table:
        pairs, (outcome, taken) = Pairs(table, columns), outcomes(table, columns)
        context_of = _contexts(table, columns, [*pairs.columns(), *taken])
        for row in table.rows:
            (user, arm), context = pairs.of(row), context_of(row)
            key, (pulls, wins) = (user, arm, *chain(*(context or {}).items())), outcome(row)
            if earlier := rows.get(key):
                pulls, wins = pulls + earlier[2], wins + earlier[3]
            rows[key] = user or None, arm, pulls, wins, context
            if len(rows) > MOST_CONTEXT_ROWS:
                raise table.place.error(
                    f"one import takes at most {MOST_CONTEXT_ROWS:,} different rows with context; "
                    "import the file in parts, or only its latest rows"
                )
    return list(rows.values())


def outcomes(table: Table, columns: Columns) -> tuple[Callable[[Row], tuple[int, int]], list[int]]:
    """What gives a row's pulls and successes, and the columns that it reads."""
    if totals := count_columns(table, columns):
        return partial(_totals, table, *totals), list(totals)
    column, reward = _rewards(table, columns)
    return partial(_one_pull, reward, column), [column]


def summed(rows: Sequence[ContextRow]) -> PairCounts:
    counts: PairCounts = {}
    for user, arm, pulls, successes, _ in rows:
        before = counts.get(pair := (user or ANONYMOUS, arm), (0, 0))
        counts[pair] = before[0] + pulls, before[1] + successes
    return counts


def read_counts(
    path: FilePath, columns: Columns = DEFAULT_COLUMNS, progress: Progress | None = None
) -> PairCounts:
    """From a log or a table of counts, in first-seen order. Rows of the same pair add up."""
    with open_table(path, columns.headings, progress) as table:
        return counts_in(table, columns)


def counts_in(table: Table, columns: Columns) -> PairCounts:
    counts: PairCounts = {}
    pairs = Pairs(table, columns)
    totals = count_columns(table, columns)
    tallies = _listed(table, pairs, *totals) if totals else _tallied(table, pairs, columns)
    try:
        for pair, pulls, successes in tallies:
            before = counts.get(pair, (0, 0))
            after = before[0] + pulls, before[1] + successes
            counts[pair] = SMALL_COUNTS.get(after, after)
    except FileError:
        if not totals:  # a batch knows no lines, so find the first fault row by row
            deque(read_log(table.place.file, replace(columns, propensity=None)), 0)
        raise
    return counts


def count_columns(table: Table, columns: Columns) -> tuple[int, int] | None:
    """Where the pulls and the successes are, or None in a log."""
    for headings in COUNT_HEADINGS:
        pulls, successes = map(table.find, headings)
        if pulls is None or successes is None:
            continue
        if table.find(columns.reward) in (None, successes):
            return pulls, successes
        if headings == COUNT_HEADINGS[0]:
            raise table.header_place.error(
                f"with both {shown(columns.reward)} and 'pulls' and 'successes', this may be a log "
                "or a table of counts; rename the columns that are not meant"
            )
    return None


def _rewards(table: Table, columns: Columns) -> tuple[int, Callable[[str], int]]:
    column = table.column(
        columns.reward, "name the reward's column with --reward, or give pulls and successes"
    )
    return column, lru_cache(partial(table.reward, column=column))


Tallies = Iterator[tuple[tuple[str, str], int, int]]


def _listed(table: Table, pairs: Pairs, pulls_column: int, successes_column: int) -> Tallies:
    for row in table.rows:
        try:
            pair = pairs.of(row)
        except FileError:
            if heading_key(row[0]) not in SUMMARY_ROWS:
                raise
            raise table.place.error(f"{shown(row[0])} looks like a summary; delete it") from None
        yield pair, *_totals(table, pulls_column, successes_column, row)


def _totals(table: Table, pulls_column: int, successes_column: int, row: Row) -> tuple[int, int]:
    pulls = table.count(row[pulls_column], pulls_column)
    successes = table.count(row[successes_column], successes_column)
    if successes > pulls:
        raise table.error(f"{successes} successes are more than {pulls} pulls", successes_column)
    return pulls, successes


def _one_pull(reward: Callable[[str], int], column: int, row: Row) -> tuple[int, int]:
    return 1, reward(row[column])


def _tallied(table: Table, pairs: Pairs, columns: Columns) -> Tallies:
    """Counts equal rows first, which runs in C, and only then looks at what they say."""
    reward_column, reward = _rewards(table, columns)
    users, arm = pairs.users, pairs.arm
    picked = map(itemgetter(pairs.arm_column, reward_column, *users.columns), table.rows)
    user_cells = 2 if len(users.columns) == 1 else slice(2, None)
    while True:
        batch: Counter[Any] = Counter()
        for first in picked:
            batch.update(chain([first], islice(picked, BATCH_ROWS)))
            if len(batch) > BATCH_DISTINCT_ROWS:
                break
        if not batch:
            return
        for cells, pulls in batch.items():
            yield (users[cells[user_cells]], arm(cells[0])), pulls, pulls * reward(cells[1])
