"""Searching a list of names, and cutting it into pages."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from gbcore.compiled import Floats, Ints
from service.http.fields import Model

PageNumber = Annotated[int, Field(ge=1)]


class Search(Model):
    find: str = ""
    page: PageNumber = 1


@dataclass(frozen=True)
class Page:
    positions: list[int]  # in the list that was searched
    number: int
    last: int
    skipped: int
    matches: int
    is_ranked: bool


def page_of(
    names: Sequence[str], search: str, number: int, size: int, weights: Ints | Floats | None = None
) -> Page:
    """Of the names that contain `search`, in any case. A number past the end gives the last page.

    What fits on one page keeps its order, so that rows do not jump while counts grow. Otherwise
    the greatest weights come first, after the name that is exactly the one searched for.
    """
    found = np.arange(len(names))
    if wanted := search.casefold():
        found = found[[wanted in name.casefold() for name in names]]
    is_ranked = weights is not None and len(found) > size
    if weights is not None and is_ranked:
        found = found[np.argsort(-weights[found], kind="stable")]
    if search and search in names:
        found = found[np.argsort(found != names.index(search), kind="stable")]
    last = max(-(-len(found) // size), 1)
    number = min(number, last)
    skipped = (number - 1) * size
    positions = found[skipped : skipped + size].tolist()
    return Page(positions, number, last, skipped, len(found), is_ranked)
