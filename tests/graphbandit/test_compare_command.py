import json
from pathlib import Path

import pytest
import typer
from matplotlib.image import imread

import gbcore
from graphbandit import cli
from graphbandit.cli.compare import compare, default_runs
from graphbandit.cli.paper import paper
from graphbandit.experiments import paper as experiments
from graphbandit.experiments import parallel, trials

PAPER = Path(__file__).parents[2] / "scenarios" / "paper.json"
QUICK = ("--runs", 3, "--rounds", 400)
RATES = "user,red,blue\nann,0.9,0.1\nbob,0.9,0.1\ncy,0.9,0.1\n"
COUNTS = "user,arm,pulls,successes\n" + "".join(
    f"{user},red,100,90\n{user},blue,100,10\n" for user in ("ann", "bob", "cy")
)
EDGES = "from,to,distance\nann,bob,0.01\nbob,cy,0.01\n"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs a command in this process, and returns its exit code, output and errors."""
    app = typer.Typer()
    app.command()(compare)
    app.command()(paper)
    monkeypatch.setattr(cli, "app", app)
    monkeypatch.setattr(parallel, "usable_cores", lambda: 1)
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["graphbandit", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code or 0, *capsys.readouterr()

    return run


def regrets(run, *arguments):
    code, output, errors = run("compare", *arguments, "--json")
    assert code == 0, errors
    return {row["strategy"]: row["regret_mean"] for row in json.loads(output)["results"]}


def test_every_strategy_is_ranked_and_the_last_line_advises(run):
    _, output, _ = run("compare", PAPER, *QUICK)
    *_, table, advice = output.strip().split("\n\n")
    ranked = [line.split()[0] for line in table.splitlines()[1:]]
    assert sorted(ranked) == sorted(trials.CONTENDERS)
    assert ranked[-1] == "uniform"
    assert "use imed" in advice.lower()
    assert "\n" not in advice


def test_help_names_every_strategy(run):
    words = run("compare", "--help")[1].replace(",", " ").replace(".", " ").split()
    assert set(trials.CONTENDERS) <= set(words)


def test_json_has_the_statistics_in_the_order_asked(run):
    asked = ("--strategy", "uniform", "--strategy", "imed", "--strategy", "uniform")
    result = json.loads(run("compare", PAPER, *QUICK, *asked, "--json")[1])
    uniform, imed = result["results"]
    assert (uniform["strategy"], imed["strategy"], result["runs"]) == ("uniform", "imed", 3)
    assert uniform["regret_mean"] == pytest.approx(400 * 0.5476, rel=0.1)
    assert 0 < imed["regret_stderr"] < imed["regret_mean"] < imed["regret_p95"]
    assert result["verdict"].startswith("Use imed:")


def test_one_run_has_no_standard_error(run):
    output = run("compare", PAPER, "--runs", 1, "--rounds", 1, "--json", "--plot", "one.svg")[1]
    assert {row["regret_stderr"] for row in json.loads(output)["results"]} == {None}


@pytest.mark.parametrize("option", [["--seed", 1], ["--controlled"], ["--delay", 50], ["--clicks"]])
def test_a_command_repeats_and_each_option_changes_it(run, option):
    command = (PAPER, *QUICK, "--strategy", "imed", "--delay", 10)
    assert regrets(run, *command) == regrets(run, *command) != regrets(run, *command, *option)


@pytest.mark.parametrize("table", [RATES, COUNTS], ids=["rates", "counts"])
def test_a_table_is_played_with_its_graph(run, table):
    Path("table.csv").write_text(table)
    Path("edges.csv").write_text(EDGES)
    command = ("table.csv", "--runs", 20, "--rounds", 400, "--strategy", "imed-gs")
    linked = regrets(run, *command, "--graph", "edges.csv", "--from", "edges")
    assert linked["imed-gs"] < regrets(run, *command)["imed-gs"]
    assert "--graph" in run("compare", *command)[2]


def test_the_plot_shows_the_strategies_and_both_bounds(run):
    assert run("compare", PAPER, *QUICK, "--plot", "regret.svg")[0] == 0
    drawing = Path("regret.svg").read_text()
    for text in (*trials.CONTENDERS, "with the graph: 7.3 log", "without the graph: 18.6 log"):
        assert text in drawing


def test_a_failed_solver_costs_only_the_bounds(run, monkeypatch):
    def fail(means, graph):
        raise ArithmeticError

    monkeypatch.setattr(gbcore, "lower_bounds", fail)
    code, _, errors = run("compare", PAPER, *QUICK, "--plot", "regret.svg")
    assert (code, "no lower bounds" in errors) == (0, True)
    assert "thompson" in Path("regret.svg").read_text()


def test_a_scenario_without_regret_can_be_drawn(run):
    Path("$flat^$.csv").write_text("user,red,blue\nann,0.5,0.5\n")
    code, output, _ = run("compare", "$flat^$.csv", *QUICK, "--plot", "flat.png")
    assert (code, "Use any of them" in output) == (0, True)
    assert imread("flat.png").std() > 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["compare", PAPER, "--strategy", "ucb"], "no strategy 'ucb'"),
        (["compare", PAPER, "--runs", 0], "--runs"),
        (["compare", PAPER, "--seed", -1], "--seed"),
        (["compare", PAPER, "--rounds", 10**12], "too much memory"),
        (["compare", PAPER, "--delay", 10_000], "no feedback comes"),
        (["compare", PAPER, "--from", "edges"], "--graph"),
        (["compare", PAPER, "--plot", "absent/plot.png"], "absent/plot.png"),
        (["compare", PAPER, "--plot", "plot.docx"], ".png"),
        (["compare", "absent.json", "--plot", "plot.png"], "absent.json"),
        (["compare", "absent.json", "--plot", "old.png"], "absent.json"),
        (["paper", "--out", "old.png/figures"], "old.png/figures"),
    ],
)
def test_bad_options_fail_in_one_line_before_any_work(run, monkeypatch, arguments, cause):
    for module in (trials, experiments):
        monkeypatch.setattr(module, "in_parallel", lambda *_: pytest.fail("work was spent"))
    Path("old.png").write_text("old")
    code, output, errors = run(*arguments)
    assert (code != 0, output, errors.count("\n")) == (True, "", 1)
    assert cause in errors
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"old.png": "old"}


def test_longer_comparisons_get_fewer_runs():
    assert [default_runs(decisions) for decisions in (1, 400_000, 10**9)] == [50, 10, 5]


def test_paper_reports_and_draws_every_experiment(run):
    result = json.loads(run("paper", "--runs", 1, "--out", "new/folder", "--json")[1])
    assert len({(row["configuration"], row["controlled"]) for row in result["results"]}) == 4
    assert result["lower_bounds"] == pytest.approx(
        {"structured": 7.2636, "agnostic": 18.6188}, abs=1e-4
    )
    assert [imread(path).std() > 0 for path in result["figures"]] == [True] * 3


@pytest.mark.parametrize("how", [(), ("--gradual",), ("--clicks", "--delay", 50)], ids=str)
def test_only_imed_pooled_follows_a_change(run, how):
    Path("now.csv").write_text("user,red,blue\nann,0.5,0.3\nbob,0.5,0.3\n")
    Path("later.csv").write_text("user,red\nann,0.05\nbob,0.05\n")
    strategies = ("--strategy", "imed-pooled", "--strategy", "imed")
    found = regrets(run, "now.csv", "--change", "later.csv", "--runs", 2, "--rounds", 12_000,
                    *strategies, *how)  # fmt: skip
    assert found["imed-pooled"] < found["imed"] / 2


def test_a_change_leaves_the_rates_that_it_does_not_give(run):
    Path("now.csv").write_text("user,a,b\nx,0.1,0.05\ny,0.1,0.05\n")
    Path("some.csv").write_text("user,arm,rate\nx,a,0.01\ny,b,0.2\n")
    Path("all.csv").write_text("user,a,b\nx,0.01,0.05\ny,0.1,0.2\n")
    some, whole = (
        regrets(run, "now.csv", "--change", file, "--strategy", "uniform", *QUICK)
        for file in ("some.csv", "all.csv")
    )
    assert some == whole


def test_every_contender_can_fill_slots(run):
    Path("rates.csv").write_text("user,red,blue,green\nann,0.9,0.5,0.1\n")
    found = regrets(run, "rates.csv", "--slots", "1,0.5", *QUICK)
    # The best page earns 1.15, and a random one 0.75.
    assert found.pop("uniform") == pytest.approx(400 * 0.4, rel=0.1)
    assert max(found.values()) < 100


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--gradual",), "add --change FILE"),
        (("--change", "other.csv"), "the scenario has no arm 'green'"),
        (("--slots", "1,half"), "as in --slots 1,0.45,0.2"),
        (("--slots", "1,nan"), "as in --slots 1,0.45,0.2"),
        (("--slots", "1,0.5,0.2"), "2 arms cannot fill 3 slots"),
        (("--slots", "1", "--controlled"), "drop --slots or --controlled"),
    ],
)
def test_conditions_that_cannot_be_played_are_refused(run, flags, message):
    Path("rates.csv").write_text(RATES)
    Path("other.csv").write_text("user,red,green\nann,0.1,0.2\n")
    code, _, errors = run("compare", "rates.csv", *QUICK, *flags)
    assert code == 1
    assert message in errors
