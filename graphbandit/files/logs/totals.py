"""Finding the rows of a table of counts that are sums of its other rows."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import NamedTuple

Pair = tuple[str, str]
Tally = tuple[int, int]
BLANK = "\0"  # stands for an id whose cell is empty; no id may hold it

_WORDS = (
    r"((grand|sub|sous)[ -]?)?(totals?|totale?s?|totaal)|sum|summe|summa|somme|suma|summary|overall"
    r"|gesamt\w*|zwischensumme|insgesamt|average|mean|итого|всего|合計|合计|總計|总计|小計|합계|총계"
)
TOTAL = re.compile(rf"\W*({_WORDS})\W*(:.*)?", re.IGNORECASE)
HOLDS_TOTAL = re.compile(rf"\b({_WORDS})\b", re.IGNORECASE)
PLACEHOLDER = re.compile(r"\W*((all|any|alle|tous|todos)( \w+)?)?\W*", re.IGNORECASE)
NEARLY = 0.05  # reports round their totals, or leave out small rows
LEAST_PULLS = 20  # smaller counts equal a sum by chance too often
MOST_PAIRS = 200_000  # beyond, only rows whose label says so are looked at


class Totals(NamedTuple):
    certain: list[Pair]
    doubtful: list[Pair]


def is_total_label(label: str) -> bool:
    return bool(TOTAL.fullmatch(label))


def find_totals(counts: Mapping[Pair, Tally], is_export: bool) -> Totals:
    labels = {label for pair in counts for label in pair}
    suspect = {label for label in labels if any(map(is_marked, label.split("|")))}
    # A label such as "all" that every row has is only a name.
    for side in (0, 1) if suspect else ():
        if len(own := {pair[side] for pair in counts}) == 1:
            suspect -= own - {BLANK}
    marked = [pair for pair in counts if not suspect.isdisjoint(pair)] if suspect else []
    found = _by_label(counts, marked, suspect) if marked else Totals([], [])
    if is_export:  # the service writes no totals, so only a plain sum was added by someone
        single = {tally for pair, tally in counts.items() if pair not in found.certain}
        sums = [pair for pair in found.certain if BLANK in pair or counts[pair] not in single]
        return Totals(sums if single else [], [])
    if len(counts) <= MOST_PAIRS:
        gone = {*found.certain, *found.doubtful}
        found.doubtful.extend(_by_sums({p: n for p, n in counts.items() if p not in gone}))
    return found


def is_marked(part: str) -> bool:
    return bool(HOLDS_TOTAL.search(part) or PLACEHOLDER.fullmatch(part))


def _parts(pair: Pair) -> list[str]:
    return [*pair[0].split("|"), pair[1]]


def _sums(
    counts: Iterable[tuple[Pair, Tally]], key: Callable[[Pair], Hashable]
) -> dict[Hashable, tuple[int, int, int]]:
    """Pulls, successes and the number of pairs."""
    sums: dict[Hashable, tuple[int, int, int]] = defaultdict(lambda: (0, 0, 0))
    for pair, (pulls, successes) in counts:
        so_far = sums[group := key(pair)]
        sums[group] = so_far[0] + pulls, so_far[1] + successes, so_far[2] + 1
    return sums


def _by_label(counts: Mapping[Pair, Tally], marked: list[Pair], suspect: set[str]) -> Totals:
    clean = [each for each in counts.items() if suspect.isdisjoint(each[0])]
    groups = [_sums(clean, key) for key in (lambda pair: pair[0], lambda pair: pair[1])]
    pulls, successes, pairs = _sums(clean, lambda _: 0)[0]
    any_sum = {sums[:2] for group in groups for sums in group.values()}
    any_sum |= {(times * pulls, times * successes) for times in (1, 2, 3) if pairs}
    found, matching = Totals([], []), {}
    for pair in marked:
        parts, tally = _parts(pair), counts[pair]
        fixed = tuple(at for at, part in enumerate(parts) if not is_marked(part))

        def key(other: Pair, fixed: tuple[int, ...] = fixed) -> Hashable:
            return tuple(part for at, part in enumerate(_parts(other)) if at in fixed)

        if fixed not in matching:
            matching[fixed] = _sums(clean, key)
        sums = matching[fixed][key(pair)]
        is_named = BLANK in pair or any(HOLDS_TOTAL.search(part) for part in parts)
        if sums[2] and sums[:2] == tally:
            if is_named or (sums[2] > 1 and tally[0] >= LEAST_PULLS):
                found.certain.append(pair)
            elif any(part and is_marked(part) for part in parts):
                found.doubtful.append(pair)
        elif is_named and tally in any_sum:
            # An arm may be called "Total Recall", and by chance have the counts of another.
            says_so = BLANK in pair or all(map(is_marked, pair))
            (found.certain if says_so else found.doubtful).append(pair)
        elif BLANK not in pair and (any(map(is_total_label, parts)) or _is_near(tally, sums)):
            found.doubtful.append(pair)
    return found


def _is_near(tally: Tally, sums: tuple[int, int, int]) -> bool:
    return sums[2] > 1 and tally[0] >= LEAST_PULLS and abs(tally[0] - sums[0]) <= NEARLY * sums[0]


def _by_sums(counts: Mapping[Pair, Tally]) -> list[Pair]:
    """Under any label: the rows of a user or an arm that has none but such sums."""
    groups = [_sums(counts.items(), key) for key in (lambda pair: pair[0], lambda pair: pair[1])]
    grand = _sums(counts.items(), lambda _: 0)[0]
    of_a_group = {sums[:2] for group in groups for sums in group.values() if sums[2] > 1}

    def is_share(tally: Tally, sums: tuple[int, int, int], times: int = 2) -> bool:
        return (times * tally[0], times * tally[1]) == sums[:2]

    rows: list[dict[str, list[Pair]]] = [defaultdict(list), defaultdict(list)]
    for pair in counts:
        rows[0][pair[0]].append(pair)
        rows[1][pair[1]].append(pair)
    found: dict[Pair, None] = {}
    for side, other in ((0, 1), (1, 0)):
        for theirs in rows[side].values():
            tallies = [(counts[pair], groups[other][pair[other]]) for pair in theirs]
            sums_its_group = [is_share(tally, sums) for tally, sums in tallies]
            is_clear = any(
                equal and sums[2] > 2 and tally[0] >= LEAST_PULLS and tally[1]
                for equal, (tally, sums) in zip(sums_its_group, tallies, strict=True)
            )
            # Or it has a row for each group, under labels that no other row has.
            if all(sums[2] == 1 for _, sums in tallies) and len(counts) > len(theirs) + 1:
                sums_its_group = [tally in of_a_group for tally, _ in tallies]
                is_clear = any(sums_its_group) and max(tallies)[0][0] >= LEAST_PULLS
            sums_all = [
                tally[0] >= LEAST_PULLS
                and grand[2] > 2
                and any(is_share(tally, grand, times) for times in (2, 3))
                and (is_clear or is_share(tally, grand))
                for tally, _ in tallies
            ]
            if all(sums_all) or (is_clear and all(map(max, sums_its_group, sums_all))):
                found |= dict.fromkeys(theirs)
    return list(found)
