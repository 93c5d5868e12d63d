"""Made-up files of the kinds that people bring, each with its right result."""

import json
import uuid

import pytest

from tests.graphbandit.test_commands import failure
from tests.support.servers import ROOT, Deployment

INPUTS = ROOT / "tests" / "data" / "inputs"


@pytest.fixture
def run(attempt):
    def run(command, name, *options):
        return attempt(command, *["--history"] * (command == "create"), INPUTS / name, *options)

    return run


@pytest.fixture
def create(run, sqlite_server):
    """The counts of a deployment that is made from the file, and what the command remarked."""

    def create(name, *options):
        shop = Deployment(sqlite_server, uuid.uuid4().hex)
        done = run("create", name, shop.name, *options)
        assert done.returncode == 0, done.stderr
        return {pair: counts[:2] for pair, counts in shop.counts().items()}, done.stderr

    return create


def test_a_total_is_skipped_and_two_lines_say_how_the_file_was_read(create):
    counts, said = create("total-row.csv", "--user", "Segment", "--arm", "Ad")
    assert sum(pulls for pulls, _ in counts.values()) == 4_200
    read, skipped = (line.partition(".csv: ")[2] for line in said.splitlines()[:2])
    assert read.startswith("read 'Segment' as the user, 'Ad' as the arm, 'Impressions' as the")
    assert skipped == "skipped the totals 'Total: Ads --'"


def test_a_matrix_whose_labels_are_in_another_case(run):
    edges = json.loads(run("graph", "matrix-capitals.csv").stdout)["graph"]["edges"]
    assert sorted(distance for _, _, distance in edges) == [0.01, 0.02, 0.03]


def test_a_log_of_clicks_alone_needs_confirming(run, sqlite_server):
    options = "--deployment", (shop := sqlite_server.create()).name, "--add-missing"
    assert "views" in failure(run("import", "clicks-only.csv", *options))
    assert shop.counts() == {}
    assert run("import", "clicks-only.csv", *options, "--only-successes").returncode == 0


def test_views_and_clicks_are_joined_by_their_visit(create):
    _, said = create("event-rows.csv", "--reward", "is_click")
    assert "Join them with --visit 'visit'" in said
    counts, said = create("event-rows.csv", "--reward", "is_click", "--visit", "visit")
    assert (counts, "warning" in said) == ({("all", arm): (100, 40) for arm in "ab"}, False)


def test_a_korean_code_page(run):
    assert "--encoding" in failure(run("graph", "code-page-949.csv"))
    done = run("graph", "code-page-949.csv", "--encoding", "cp949")
    assert json.loads(done.stdout)["users"] == ["서울", "부산"]


def test_ids_that_look_alike_are_kept_apart_with_a_remark(run):
    done = run("graph", "near-duplicate-ids.csv")
    assert len(json.loads(done.stdout)["users"]) == 4
    assert "'north' and 'NORTH'" in done.stderr


def test_an_ab_test_is_one_user(run):
    options = "--arm", "variant", "--reward", "converted", "--json"
    result = json.loads(run("replay", "ab-test.csv", *options).stdout)
    assert (result["reward_rate"], result["warnings"]) == (pytest.approx(0.3, abs=0.03), [])
    by_visitor = run("replay", "ab-test.csv", *options, "--user", "visitor")
    assert "nearly every user has one pull" in by_visitor.stderr


def test_counts_under_other_headings(create):
    options = "--pulls", "Recipients", "--successes", "Unique Clicks"
    counts, _ = create("mail-report.csv", "--user", "Segment", "--arm", "Subject", *options)
    assert counts["new", "hello"] == (1_200, 30)


def test_a_filled_cell_may_be_the_success(run, create):
    options = "--user", "source", "--arm", "variant", "--reward", "clicked_at"
    assert "--success filled" in failure(run("graph", "click-times.csv", *options))
    counts, _ = create("click-times.csv", *options, "--success", "filled")
    assert [pair for pair, (_, won) in counts.items() if won] == [("mail", "a"), ("search", "b")]


def test_ratings_without_a_header_and_spaces_as_the_separator(run, create):
    assert "--user 1 --arm 2" in failure(run("graph", "ratings.tsv", "--from", "history"))
    by_number = "--user", 1, "--arm", 2, "--reward", 3
    assert "'>=4'" in failure(run("graph", "ratings.tsv", *by_number))
    counts, _ = create("ratings.tsv", *by_number, "--success", ">=4")
    assert counts == {("1", "10"): (1, 1), ("2", "10"): (1, 0), ("1", "11"): (1, 1)}
    assert json.loads(run("graph", "spaces.txt", "--from", "history").stdout)["users"] == ["n", "s"]


def test_bad_rows_are_listed_and_can_be_skipped(run, create):
    refused = failure(run("graph", "bad-rows.csv"))
    assert all(part in refused for part in ("line 3", "line 5", "--skip-bad-rows"))
    counts, said = create("bad-rows.csv", "--skip-bad-rows")
    assert (counts, "2 bad rows" in said) == (
        {("north", "a/b"): (1, 1), ("south", "c"): (1, 0)},
        True,
    )


def test_a_log_that_a_rule_made_cannot_be_replayed_or_evaluated(run):
    done = run("replay", "rule-made-log.csv")
    assert "cannot be replayed: the arm depends on the user" in done.stderr
    assert "not to be trusted" in done.stdout
    results = json.loads(run("evaluate", "rule-made-log.csv", "--json").stdout)["results"]
    assert [row["estimate"] for row in results if "always" in row["policy"]] == [None, None]


def test_a_sorted_log_is_named_and_can_be_shuffled(run):
    assert "long runs of one arm" in run("replay", "sorted-by-arm.csv").stderr
    result = json.loads(run("replay", "sorted-by-arm.csv", "--shuffle", "--json").stdout)
    assert (result["warnings"], result["matched"] > 1_500) == ([], True)


def test_one_small_propensity_is_named_and_costs_no_rows(run):
    done = run("replay", "small-propensity.csv", "--propensity", "p", "--json")
    assert "far below all others in 1 row (line" in done.stderr
    assert (json.loads(done.stdout)["offered"], json.loads(done.stdout)["warnings"]) == (6_000, [])
