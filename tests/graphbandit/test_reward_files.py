"""`graphbandit feedback`, and values in the logs that `import` and `create` read."""

import json
import random
import uuid

import pytest

from tests.graphbandit.test_commands import failure
from tests.support.servers import Deployment


@pytest.fixture
def write(tmp_path):
    def write(*lines):
        (tmp_path / "file.csv").write_text("\n".join(lines))
        return "file.csv"

    return write


@pytest.mark.parametrize("mode", ["explicit", "clicks"])
def test_import_points_to_feedback_which_counts_once(command, attempt, sqlite_server, write, mode):
    shop, other = sqlite_server.create(feedback=mode), sqlite_server.create()
    rows = [
        f"{each['decision_id']},u,{each['arm']},{outcome}"
        for each, outcome in zip(shop.decide(["u"] * 3), ["1,9.5", "0,", "yes,"], strict=True)
    ]
    file = write("Decision ID,user,arm,reward,value", *rows)
    assert "graphbandit feedback" in failure(attempt("import", file, "--deployment", shop.name))
    assert [command("feedback", file)["recorded"] for _ in range(2)] == [3, 0]
    assert (shop.stats(), shop.stats("value")) == ((3, 3, 2, 0), (9.5,))
    assert command("import", file, "--deployment", other.name)["pulls"] == 3


def test_orders_by_visitor_add_up_and_a_rejected_row_is_named(attempt, sqlite_server, write):
    shop = sqlite_server.create(goal="value")
    shop.recommend(visitor="007")
    file = write("visitor;revenue", "007;10,5", "007;10,5", "stranger;3")
    assert "graphbandit feedback" in failure(attempt("import", file, "--deployment", shop.name))
    for recorded in (2, 0):
        done = attempt("feedback", file, "--deployment", shop.name, "--value", "revenue", "--json")
        assert (done.returncode, json.loads(done.stdout)["recorded"]) == (1, recorded)
        assert "file.csv, line 4: visitor: this visitor was given no decision" in done.stderr
    assert shop.stats("pulls", "successes", "value") == (1, 1, 21)


def test_a_file_holds_equal_orders_bounces_or_nothing(command, sqlite_server, write):
    shop = sqlite_server.create()
    sold, bounced = (each["decision_id"] for each in shop.decide(["u", "v"]))
    command("feedback", write("decision_id,value,Order ID", f"{sold},10,o1", f"{sold},10,o2"))
    bounces = write("decision_id,cancel", f"{bounced},true", f"{sold},")
    assert command("feedback", bounces)["cancelled"] == 1
    assert command("feedback", write("decision_id"))["recorded"] == 0
    assert (shop.stats(), shop.stats("value")) == ((2, 1, 1, 0), (20,))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["user,arm,reward", "u,a,1"], "use `graphbandit import`"),
        (["visitor,clicked", "v,1", "w,0"], "name it with --reward"),
        (["visitor,reward,value", "v,1,5", "v,0,5"], "line 3, column 'value'"),
        (["visitor,reward,value", "v,1,5", "v,1,-5"], "leave refunds out"),
        (["visitor,order_id,total", "v,1,9.5"], "name it with --value"),
        (["visitor,reward", "v,1", ",1"], "line 3: this row has neither"),
    ],
    ids=range(6),
)
def test_a_file_with_a_fault_sends_nothing(attempt, sqlite_server, write, lines, cause):
    shop = sqlite_server.create()
    shop.recommend(visitor="v")
    assert cause in failure(attempt("feedback", write(*lines), "--deployment", shop.name))
    assert shop.stats("pulls") == (0,)


def test_a_log_of_orders_warms_a_deployment_whose_export_imports_back(
    command, attempt, sqlite_server, write
):
    chance, rows = random.Random(0), ["cheap,1,1000000"]
    for arm, rate, price in [("cheap", 0.3, 10), ("dear", 0.1, 70)] * 500:
        rows.append(f"{arm},1,{price}" if chance.random() < rate else f"{arm},0,")
    shop, copy = (Deployment(sqlite_server, uuid.uuid4().hex) for _ in range(2))
    file = write("arm,reward,value", *rows)
    command("create", shop.name, "--history", file, "--goal", "value", "--sticky-seconds", 60)
    assert (shop.recommend(None)["arm"], shop.get()["sticky_seconds"]) == ("dear", 60)
    assert shop.stats("value") == (sum(int(row.split(",")[2] or 0) for row in rows),)
    attempt("export", "--deployment", shop.name, "--output", "counts.csv")
    command("create", copy.name, "--history", "counts.csv", "--goal", "value")
    assert copy.stats("pulls", "value") == pytest.approx(shop.stats("pulls", "value"))
