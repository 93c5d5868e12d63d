"""Reading a log or a table of counts, and saying how it was read."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice
from operator import itemgetter
from typing import Any, TypeVar

from graphbandit.calls import Context
from graphbandit.files.headers import Row
from graphbandit.files.locations import FileError, FilePath, listed
from graphbandit.files.logs.columns import DEFAULT_COLUMNS, Columns
from graphbandit.files.logs.events import remark_on_events
from graphbandit.files.logs.ids import ANONYMOUS, MOST_USERS, Pairs, remark_on_alike
from graphbandit.files.logs.outcomes import Outcomes, number_the_columns
from graphbandit.files.logs.subtotals import CountedRow, Subtotals, less
from graphbandit.files.logs.totals import BLANK, HOLDS_TOTAL, Pair, find_totals, is_total_label
from graphbandit.files.tables import Progress, Table, open_table

Pull = tuple[str, str, int, float | None]  # user, arm, reward, propensity
ContextRow = tuple[str | None, str, int, int, Context]  # as `Client.import_counts` takes
PairCounts = dict[Pair, tuple[int, int]]  # (user, arm): (pulls, successes)
More = TypeVar("More")

# These are the service's limits, which a file can be held to long before its end.
MOST_ARMS, MOST_PAIRS, MOST_ROWS, MOST_CONTEXT_ROWS = 10_000, 50_000_000, 5_000_000, 1_000_000
ENOUGH_ONES = 20
MAY_BE_A_TOTAL = (
    "may be a total of other rows; give --totals skip to leave such rows out, or --totals keep"
)
EXPORTED_COUNTS = ["user", "arm", "pulls", "successes", "pending"]
BATCH_ROWS, BATCH_DISTINCT_ROWS = 10_000, 50_000
# Most pairs of a sparse log have tiny counts; sharing these saves a third of the memory.
SMALL_COUNTS = {(pulls, wins): (pulls, wins) for pulls in range(32) for wins in range(pulls + 1)}


class Log:
    """One pass over a table. Every command's first is `counts`, which checks all of it."""

    def __init__(self, table: Table, columns: Columns) -> None:
        self.columns = columns
        self._begin(table)

    def _begin(self, table: Table) -> None:
        self.table, columns = table, self.columns
        number_the_columns(table, columns)
        self.pairs, self.outcomes = Pairs(table, columns), Outcomes(table, columns)
        self.visit = None
        if columns.visit is not None:
            self.visit = table.column(columns.visit, "name the right one with --visit")
        self.totals: list[Pair] = []
        self._bad: list[Pair] = []
        self._summaries = 0  # rows that say they are totals, and hold no counts
        self._arms: set[str] = set()
        self._unnamed: dict[Pair, list[FileError]] = {}  # rows of counts that lack an id
        self._subtotals: Subtotals | None = None
        self.total_rows: list[CountedRow] = []

    def taken(self) -> list[int]:
        return [*self.pairs.columns(), *self.outcomes.columns().values()]

    def left_out(self) -> list[Pair]:
        """After `counts`: what a later pass is to skip."""
        return self.totals + self._bad

    def counts(self) -> PairCounts:
        """In first-seen order. Rows of the same pair add up."""
        if self.outcomes.pulls is None and self.visit is None:
            try:
                return self._checked(self._added_up(self._tallied()))
            except _BadBatchError:  # a batch knows no lines, so go again row by row
                with open_table(self.table.place.file, self.columns.headings) as table:
                    self._begin(table)
                    return self._counts_by_row()
        return self._counts_by_row()

    def _counts_by_row(self) -> PairCounts:
        if self.outcomes.pulls is not None and self.columns.totals != "keep":
            self._subtotals = Subtotals(self.table, self.taken())
        return self._checked(self._added_up(each[:3] for each in self.rows(lambda *_: None)))

    def rows(self, more: Callable[[Row, int], More]) -> Iterator[tuple[Pair, int, int, More]]:
        """Pair, pulls, successes, and what `more` makes of the row and its successes."""
        rows = self._good_rows(more)
        if self.visit is None:
            return (each for each, _ in rows)
        visits: dict[Any, tuple[Pair, int, int, More]] = {}
        for each, row in rows:
            first = visits.setdefault((row[self.visit].strip(), each[0][1]), each)
            if each[2] > first[2]:
                visits[row[self.visit].strip(), each[0][1]] = first[0], *each[1:]
        return iter(visits.values())

    def _good_rows(
        self, more: Callable[[Row, int], More]
    ) -> Iterator[tuple[tuple[Pair, int, int, More], Row]]:
        table, totals = self.table, set(self.totals)
        table.collect_bad_rows(skip=self.columns.skip_bad_rows)
        total_rows = {row.number for row in self.total_rows}
        for number, row in enumerate(table.rows):
            try:
                pair, (pulls, successes) = self._pair_of(row), self.outcomes.of(row)
                if self.visit is not None:
                    table.name(row[self.visit], self.visit)
                if self._subtotals:
                    self._subtotals.note(number, row, pair, (pulls, successes))
                if pair not in totals and number not in total_rows:
                    yield (pair, pulls, successes, more(row, successes)), row
            except FileError as error:
                if any(is_total_label(row[column]) for column in {0, *self.pairs.columns()}):
                    self._summaries += 1
                else:
                    table.reject(error)

    def _pair_of(self, row: Row) -> Pair:
        try:
            return self.pairs.of(row)
        except FileError as error:
            *user, arm = (row[column].strip() for column in self.pairs.columns())
            pair = "|".join(user) if any(user) or not user else BLANK, arm or BLANK
            if self.outcomes.successes is None or BLANK not in pair:
                raise
            fault = FileError(f"{error}; if it goes on from the row above, fill it down")
            self._unnamed.setdefault(pair, []).append(fault)  # it may turn out to be a total
            return pair

    def _tallied(self) -> Iterator[tuple[Pair, int, int]]:
        """Counts equal rows first, which runs in C, and only then looks at what they say."""
        users, arm, reward = self.pairs.users, self.pairs.arm, self.outcomes.reward
        cells_of = itemgetter(self.pairs.arm_column, self.outcomes.reward_column, *users.columns)
        picked = map(cells_of, self.table.rows)
        user_cells = 2 if len(users.columns) == 1 else slice(2, None)
        try:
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
        except FileError:
            raise _BadBatchError from None

    def _added_up(self, tallies: Iterator[tuple[Pair, int, int]]) -> PairCounts:
        counts: PairCounts = {}
        users: set[str] = set()
        for pair, pulls, successes in tallies:
            if (before := counts.get(pair)) is None:
                before = 0, 0
                users.add(pair[0])
                self._arms.add(pair[1])
                if not len(counts) % 1024:
                    self._check_size(len(users), len(counts))
            after = before[0] + pulls, before[1] + successes
            counts[pair] = SMALL_COUNTS.get(after, after)
        self._check_size(len(users), len(counts))
        return counts

    def _check_size(self, users: int, pairs: int) -> None:
        arms = len(self._arms)
        for count, most, what, cure in (
            (users, MOST_USERS, "users", "give --user a coarser column, or use --context"),
            (arms, MOST_ARMS, "arms", "check that --arm names the right column"),
            (users * arms, MOST_PAIRS, "users times arms", "give --user a coarser column"),
            (pairs, MOST_ROWS, "pairs of user and arm", "give --user a coarser column"),
        ):
            if count > most:
                raise self.table.place.error(
                    f"up to here there are more than {most:,} {what}, which is the limit; {cure}"
                )

    def _checked(self, counts: PairCounts) -> PairCounts:
        place, columns = self.table.file_place, self.columns
        if self._subtotals:
            self._take_out_rows(counts, *self._subtotals.by_label(counts))
        self._take_out_totals(counts)
        if self._subtotals and not self._is_export():
            gone = {row.number for row in self.total_rows}
            self._take_out_rows(counts, [], self._subtotals.by_place(gone, set(self.totals)))
        for pair, errors in self._unnamed.items():
            if counts.pop(pair, None):
                self._bad.append(pair)
                for error in errors:
                    self.table.reject(error)
        self.table.end_rows()
        pulls, successes = map(sum, zip((0, 0), *counts.values(), strict=True))
        if (
            columns.may_lack_user
            and ENOUGH_ONES <= pulls == successes
            and not columns.only_successes
        ):
            raise place.error(
                f"all {pulls:,} pulls are successes, so the views that led to nothing seem to be "
                "missing, and every arm would look perfect. Add them as rows with the reward 0, or "
                "give --only-successes if this is right"
            )
        self._say_how_it_was_read(pulls, successes)
        users = dict.fromkeys(user for user, _ in counts)
        if len(users) > max(0.9 * pulls, 100):
            place.remark(
                "warning: nearly every user has one pull, so nothing can be learnt of any. If "
                "these are single visitors, leave out --user, or name a segment with it"
            )
        remark_on_alike(place, "user", users)
        remark_on_alike(place, "arm", dict.fromkeys(arm for _, arm in counts))
        if self.outcomes.pulls is None and self.visit is None:
            remark_on_events(self.table, self.pairs.arm_column, self.outcomes, self.taken())
        return counts

    def _is_export(self) -> bool:
        return self.table.header[: len(EXPORTED_COUNTS)] == EXPORTED_COUNTS

    def _take_out_rows(
        self, counts: PairCounts, certain: list[CountedRow], doubtful: list[CountedRow]
    ) -> None:
        if doubtful and self.columns.totals is None:
            place = replace(self.table.place, line=min(row.line for row in doubtful))
            raise place.error(f"this row {MAY_BE_A_TOTAL}")
        for row in (*certain, *doubtful):
            self.total_rows.append(row)
            counts[row.pair] = less(counts[row.pair], row.tally)
        for pair in {row.pair for row in (*certain, *doubtful) if not counts[row.pair][0]}:
            del counts[pair]

    def _take_out_totals(self, counts: PairCounts) -> None:
        certain: list[Pair]
        if self.outcomes.pulls is None:  # one row, under a label that no other has
            once = [pair for pair, (pulls, _) in counts.items() if pulls == 1]
            labels = Counter(chain.from_iterable(counts)) if once else Counter()
            says_so = {
                name for name, count in labels.items() if count == 1 and is_total_label(name)
            }
            certain, doubtful = [], [pair for pair in once if not says_so.isdisjoint(pair)]
        else:
            certain, doubtful = find_totals(counts, self._is_export())
        if self.columns.totals == "keep":
            certain, doubtful = [pair for pair in certain if BLANK in pair], []
        elif doubtful and self.columns.totals is None:
            user, arm = (each.strip(BLANK) for each in doubtful[0])
            why = "label" if HOLDS_TOTAL.search(f"{user} {arm}") else "counts"
            ids = listed([each for each in (user, arm) if each])
            raise self.table.file_place.error(f"by its {why}, the row of {ids} {MAY_BE_A_TOTAL}")
        self.totals = [*certain, *doubtful]
        for pair in self.totals:
            del counts[pair]

    def _say_how_it_was_read(self, pulls: int, successes: int) -> None:
        table, columns = self.table, self.columns
        roles = {"the user": list(self.pairs.users.columns), "the arm": [self.pairs.arm_column]}
        roles |= {role: [column] for role, column in self.outcomes.columns().items()}
        for role, names in {
            "the visit": [columns.visit],
            "the propensity": [columns.propensity],
            "the value": [columns.value],
            "context": columns.context,
        }.items():
            roles[role] = [at for at in map(table.find, filter(None, names)) if at is not None]
        said = ", ".join(
            f"{listed([table.header[at] for at in found])} as {role}"
            for role, found in roles.items()
            if found
        )
        if not roles["the user"]:
            said += ", and everyone as one user, as there is no column 'user'"
        table.file_place.remark(f"read {said}: {successes:,} of {pulls:,} pulls succeeded")
        used = set(chain.from_iterable(roles.values()))
        unused = [name for at, name in enumerate(table.header) if at not in used and name.strip()]
        totals = [" ".join(pair).strip(f" {BLANK}") for pair in self.totals]
        skipped = [f"the column{'s' * (len(unused) > 1)} {listed(unused)}"] if unused else []
        skipped += [f"the totals {listed(totals)}"] if totals else []
        if more := self._summaries + len(self.total_rows):
            skipped.append(f"{more:,} {'more ' * bool(totals)}row{'s' * (more > 1)} of totals")
        skipped += [table.skipped_rows()] if table.bad_rows else []
        table.file_place.remark(f"skipped {'; '.join(skipped) or 'nothing'}")


class _BadBatchError(Exception):
    pass


def read_counts(
    path: FilePath, columns: Columns = DEFAULT_COLUMNS, progress: Progress | None = None
) -> PairCounts:
    with open_table(path, columns.headings, progress) as table:
        return Log(table, columns).counts()


def read_rows(
    path: FilePath,
    columns: Columns,
    reader: Callable[[Log], Callable[[Row, int], More]],
    progress: Progress | None = None,
) -> Iterator[tuple[Pair, int, int, More]]:
    """Checks the whole file, and then streams its rows as `Log.rows` does."""
    with open_table(path, columns.headings) as table:
        reader(checked := Log(table, columns))  # a wrong option should not cost a long reading
        checked.counts()
    with open_table(path, columns.headings, progress) as table:
        log = Log(table, columns)
        log.totals, log.total_rows, more = checked.left_out(), checked.total_rows, reader(log)
        yield from log.rows(more)
        table.end_rows()
        if table.bad_rows > checked.table.bad_rows:
            table.file_place.remark(f"in all, skipped {table.skipped_rows()}")


def contexts_of(log: Log) -> Callable[[Row, int], Context]:
    if not log.columns.context:
        return lambda *_: None
    from graphbandit.files.logs.contexts import Contexts  # a plain log can spare NumPy

    contexts = Contexts(log.table, log.columns.context, log.taken())
    return lambda row, _: contexts.of(row)


def propensities_of(log: Log) -> Callable[[Row], float | None]:
    table, name = log.table, log.columns.propensity
    if log.outcomes.pulls is not None:
        raise table.file_place.error("this is a table of counts, but a row for each pull is needed")
    if name is None:
        return lambda _: None
    column = table.column(name, "name the right one with --propensity")

    def propensity(row: Row) -> float:
        if not (share := table.share(row[column], column)):
            raise table.error("the propensity of an arm that was shown cannot be 0", column)
        return share

    return propensity


def read_log(
    path: FilePath, columns: Columns = DEFAULT_COLUMNS, progress: Progress | None = None
) -> Iterator[Pull]:
    """Streams the pulls in the file's order. `progress` is told the fraction done."""

    def reader(log: Log) -> Callable[[Row, int], float | None]:
        propensity = propensities_of(log)
        return lambda row, _: propensity(row)

    return ((*pair, won, more) for pair, _, won, more in read_rows(path, columns, reader, progress))


def read_context_counts(
    path: FilePath, columns: Columns, progress: Progress | None = None
) -> list[ContextRow]:
    """Rows of the same user, arm and context add up."""
    rows: dict[Any, ContextRow] = {}
    for (user, arm), pulls, wins, context in read_rows(path, columns, contexts_of, progress):
        key = (user, arm, *chain(*(context or {}).items()))
        if earlier := rows.get(key):
            pulls, wins = pulls + earlier[2], wins + earlier[3]
        rows[key] = user or None, arm, pulls, wins, context
        if len(rows) > MOST_CONTEXT_ROWS:
            raise FileError(
                f"{path}: one import takes at most {MOST_CONTEXT_ROWS:,} different rows with "
                "context; import the file in parts, or only its latest rows"
            )
    return list(rows.values())


def summed(rows: list[ContextRow]) -> PairCounts:
    counts: PairCounts = {}
    for user, arm, pulls, successes, _ in rows:
        before = counts.get(pair := (user or ANONYMOUS, arm), (0, 0))
        counts[pair] = before[0] + pulls, before[1] + successes
    return counts
