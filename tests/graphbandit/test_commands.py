"""The commands that speak to a service, against a real one."""

import json
import random
import uuid
from importlib.metadata import version

import pytest

from gbcore import Bandit, Scenario, play
from tests.support.servers import ROOT, Deployment, Server, command_json, free_port, run_command

PAPER_FILE = ROOT / "scenarios" / "paper.json"
HILLSTROM = ["--user", "mens", "--user", "womens", "--arm", "segment", "--reward", "visit"]


def failure(done):
    assert done.returncode != 0
    assert (done.stdout, done.stderr.count("\n")) == ("", 1), done.stderr
    return done.stderr


@pytest.mark.parametrize("controlled", [False, True])
def test_simulate_has_the_regret_of_the_same_run_in_process(command, controlled):
    flags = ["--rounds", 150, "--seed", 3, "--delay", 2, *["--controlled"] * controlled]
    result = command("simulate", PAPER_FILE, *flags)
    scenario = Scenario.from_dict(json.loads(PAPER_FILE.read_text()))
    bandit = Bandit(scenario.arms, scenario.graph, seed=3)
    run = play(scenario, bandit, rounds=150, seed=3, delay=2, controlled=controlled)
    assert (result["rounds"], result["regret"]) == (150, run.regret[-1])


def test_simulate_plays_change_and_slots_as_the_library_does(command, attempt, tmp_path):
    (tmp_path / "later.csv").write_text("user,a1\nb1,0.99\nb2,0.99\n")
    flags = ["--rounds", 150, "--strategy", "imed-pooled", "--slots", "1,0.5", "--gradual"]
    result = command("simulate", PAPER_FILE, "--change", "later.csv", *flags)
    scenario = Scenario.from_dict(json.loads(PAPER_FILE.read_text()))
    later = scenario.means.copy()
    later[0, :2] = 0.99
    bandit = Bandit(scenario.arms, scenario.graph, strategy="imed-pooled")
    run = play(scenario, bandit, rounds=150, changes=[later], gradual=True, slots=[1, 0.5])
    assert result["regret"] == run.regret[-1]
    log = attempt("export", "--deployment", result["deployment"], "--what", "decisions").stdout
    assert {line.split(",")[7] for line in log.splitlines()} == {"slot", "1", "2"}


def test_replay_corrects_a_skewed_log_or_warns_of_it(command, attempt, tmp_path):
    # Both users click half of the time on average, but the log shows `b` mostly to the keen one.
    chance, lines = random.Random(0), ["user,arm,reward,p"]
    for _ in range(6000):
        user, rate, share = chance.choice([("keen", 0.9, 0.8), ("cold", 0.1, 0.1)])
        arm, propensity = ("b", share) if chance.random() < share else ("a", 1 - share)
        lines.append(f"{user},{arm},{int(chance.random() < rate * (arm == 'b'))},{propensity}")
    (tmp_path / "log.csv").write_text("\n".join(lines))
    naive = attempt("replay", "log.csv", "--json")
    assert "clearly unequal" in naive.stderr
    assert json.loads(naive.stdout)["reward_rate"] > 0.7
    fair = command("replay", "log.csv", "--propensity", "p")
    assert fair["offered"] == pytest.approx(1200, rel=0.1)
    assert fair["reward_interval"][0] < 0.5 < fair["reward_interval"][1]


def test_replay_of_the_hillstrom_log(command, sqlite_server, public_data):
    result = command("replay", public_data / "hillstrom.csv", *HILLSTROM)
    assert result["rows"] == 64_000
    assert result["matched"] == pytest.approx(64_000 / 3, rel=0.03)
    assert result["logged_reward_rate"] == pytest.approx(0.147, abs=0.0005)
    assert result["reward_interval"][0] > result["logged_reward_interval"][1]
    stats = Deployment(sqlite_server, result["deployment"]).stats("decisions", "pulls", "pending")
    assert stats == (result["matched"], result["matched"], 0)


def test_replay_survives_a_log_with_hardly_a_click(attempt, public_data):
    users = [part for number in range(4) for part in ("--user", f"user_feature_{number}")]
    log = public_data / "open-bandit-men.csv"
    done = attempt("replay", log, *users, "--arm", "item_id", "--reward", "click", "--json")
    assert json.loads(done.stdout)["matched"] == pytest.approx(10_000 / 34, rel=0.2)
    assert "too few" in done.stderr
    assert "unequal" not in done.stderr


def test_hillstrom_becomes_a_warm_deployment_in_one_command(command, sqlite_server, public_data):
    more = ["--user", "newbie", "--user", "zip_code"]
    made = command("create", "mail", "--history", public_data / "hillstrom.csv", *HILLSTROM, *more)
    shop = Deployment(sqlite_server, "mail")
    assert (made["user_count"], made["arm_count"], shop.stats("pulls")) == (18, 3, (64_000,))
    assert len(shop.get("/graph")["edges"]) > 18


def test_create_from_lists_and_a_labelled_matrix(command, sqlite_server, tmp_path):
    (tmp_path / "m.csv").write_text(",u,v,w\nw,0.9,0.2,0\nv,0.1,0,0.2\nu,0,0.1,0.9\n")
    (tmp_path / "arms.txt").write_text("007\nNA\n")
    name = uuid.uuid4().hex
    made = command("create", name, "--arms", "arms.txt", "--graph", "m.csv", "--feedback", "clicks")
    assert (made["arms"], made["feedback"]) == (["007", "NA"], "clicks")
    assert made["shortened_distances"] == 1
    edges = Deployment(sqlite_server, name).get("/graph")["edges"]
    assert {"".join(sorted(edge[:2])): edge[2] for edge in edges} == {
        "uv": 0.1,
        "vw": 0.2,
        "uw": 0.3,
    }


def test_create_refuses_a_graph_that_shares_no_user_with_the_history(attempt, tmp_path):
    (tmp_path / "log.csv").write_text("user,arm,reward\n007,a,1\n012,a,0\n")
    (tmp_path / "edges.csv").write_text("source,target,distance\n7,12,0.1\n")
    done = attempt("create", "unmatched", "--history", "log.csv", "--graph", "edges.csv")
    assert (done.returncode, done.stdout) == (1, "")
    assert "ids must match exactly" in done.stderr.splitlines()[-1]  # after how each file was read


def test_a_deployment_is_listed_until_deleted_and_traffic_needs_a_yes(attempt, sqlite_server):
    made = attempt("create", "brief", "--arms", "a,b", "--users", "segments.cvs")
    assert "there is no file 'segments.cvs'" in made.stderr
    Deployment(sqlite_server, "brief").recommend("segments.cvs")
    assert "1 decision and 0 pulls; add --yes" in failure(attempt("delete", "brief"))
    assert "brief: 2 arms, 1 user, imed-gs-star" in attempt("list").stdout
    assert attempt("delete", "brief", "--yes").returncode == 0
    assert "brief:" not in attempt("list").stdout


def test_a_first_key_warns_of_a_new_database_and_of_the_missing_admin(attempt, tmp_path):
    done = attempt("keys", "create", "--role", "browser", "--deployment", "shop")
    assert f"made a new database, {tmp_path / 'graphbandit.db'}" in done.stderr
    assert "--role admin" in done.stderr


def test_a_missing_key_is_asked_for_by_its_option(new_database):
    with Server(new_database("sqlite"), admin_key="a-key-of-enough-characters") as server:
        assert "--key" in failure(run_command("list", url=server.url))


def test_the_version(attempt):
    assert attempt("--version").stdout == version("graphbandit") + "\n"


def test_exported_counts_import_back_unchanged(attempt, command, sqlite_server, tmp_path):
    names = ["=1+1", "-5", "@x", "007", "a,b;c", "line\u2028break", " é "]
    source, target = (sqlite_server.create(users=names, arms=names) for _ in range(2))
    source.add_counts([[n, n, 3, 1] for n in names])
    for file in ("counts.csv", "counts.jsonl.gz"):
        assert attempt("export", "--deployment", source.name, "--output", file).returncode == 0
    assert "\n=" not in (tmp_path / "counts.csv").read_text()
    statuses = [
        command("import", file, "--deployment", target.name)["status"]
        for file in ("counts.csv", "counts.jsonl.gz")
    ]
    assert statuses == ["recorded", "duplicate"]
    assert target.counts() == source.counts()


def test_a_whole_deployment_goes_through_a_file(
    attempt, sqlite_server, postgresql_server, tmp_path
):
    shop = sqlite_server.create()
    shop.decide(["u", "v"])
    attempt("export", "--deployment", shop.name, "--what", "deployment", "--output", "all.gz")
    command_json("import", tmp_path / "all.gz", url=postgresql_server.url)
    assert Deployment(postgresql_server, shop.name).export("decisions") == shop.export("decisions")


def test_a_bad_row_imports_nothing(attempt, sqlite_server, tmp_path):
    shop = sqlite_server.create()
    (tmp_path / "log.csv").write_text("user,arm,reward\nu,a,1\nu,b,maybe\n")
    error = failure(attempt("import", "log.csv", "--deployment", shop.name))
    assert "log.csv, line 3, column 'reward'" in error
    assert shop.counts() == {}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["create", "x", "--users", "u,v"], "--arms"),
        (["create", "x", "--arms", "a,b", "--context", "country"], "--history"),
        (["create", "x", "--arms", "a,a", "--users", "u"], "'a' is listed twice"),
        (["create", "x", "--arms", "missing.csv", "--users", "u"], "missing.csv"),
        (["simulate", PAPER_FILE, "--strategy", "best"], "imed-gs-star"),
        (["export", "--deployment", "absent", "--output", "out.csv"], "'absent'"),
        (["export", "--url", f"http://127.0.0.1:{free_port()}"], "graphbandit serve"),
        (["migrate", "--database", "mysql://x"], "neither SQLite nor PostgreSQL"),
        (["migrate", "--database", "sqlite:///no/such/folder.db"], "no/such/folder.db"),
        (["keys", "list"], "there is no database at /"),
        (["backup", "copy.db"], "there is no database at /"),
        (["serve", "--workers", "0"], "--workers"),
        (["replay"], "Missing argument"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else None,
)
def test_a_failure_is_one_line_and_leaves_no_file(attempt, tmp_path, arguments, cause):
    assert cause in failure(attempt(*arguments))
    assert not list(tmp_path.iterdir())


def test_a_port_in_use_is_named(attempt, sqlite_server):
    assert "address already in use" in failure(attempt("serve", "--port", sqlite_server.port))
