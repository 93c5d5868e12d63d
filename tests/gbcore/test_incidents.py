"""imed-pooled recovers from what happens to every site. `bench.incidents` has the full runs."""

import pytest

from bench.worlds import incidents
from tests.gbcore.problems import passes


@pytest.mark.parametrize(
    "name",
    ["outage", "outage_with_context", "crawler", "dead_start", "new_favourites", "link_scanner"],
)
def test_afterwards_it_loses_little_of_what_random_choice_would(name):
    assert passes(lambda seed: incidents.score_of(getattr(incidents, name), seed) < 0.25, 3) >= 2
