"""The manual's commands run, and nothing that users can reach is left out of it."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import gbcore
import graphbandit
from graphbandit.cli import app
from service.settings import PREFIX, Settings
from tests.support.servers import ROOT, Deployment, Server, environment, ok

MANUAL = sorted(ROOT.glob("docs/**/*.md"))
PAGES = [ROOT / "README.md", *MANUAL, ROOT / "scenarios" / "README.md"]
DECISION_ID = re.compile("[0-9a-f]{48}")


def page(name):
    return (ROOT / name).read_text()


def steps(text):
    """The `$` lines of console blocks, and Python blocks, in order."""
    for kind, block in re.findall(r"^```(console|python)\n(.*?)^```", text, re.M | re.S):
        if kind == "python":
            yield [sys.executable, "-c", block]
        else:
            for line in re.findall(r"^\$ (.*)", block.replace("\\\n", ""), re.M):
                yield ["bash", "-o", "pipefail", "-c", line]


def follow(text, server, folder):
    """Does as a reader would, who also pastes the id of the last decision."""
    shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
    variables = environment(url=server.url)
    variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{variables['PATH']}"
    outputs = []
    for *program, script in steps(text.replace("http://127.0.0.1:8000", server.url)):
        for pasted in DECISION_ID.findall("".join(outputs))[-1:]:
            script = DECISION_ID.sub(pasted, script)
        done = subprocess.run(
            [*program, script], cwd=folder, env=variables, capture_output=True, text=True
        )
        assert done.returncode == 0, (script, done.stderr)
        assert '"code":' not in done.stdout, (script, done.stdout)
        outputs.append(done.stdout)
    return outputs


def run(command, server, folder):
    [output] = follow(f"```console\n$ {command}\n```", server, folder)
    return output


@pytest.fixture(scope="module")
def demo(new_database):
    with Server(new_database("sqlite"), "--demo") as server:
        yield server


def test_the_readmes_exchange(demo, tmp_path):
    exchange, _ = page("README.md").split("## How it compares")
    assert follow(exchange, demo, tmp_path)[-1] == '{"status":"recorded"}'
    assert Deployment(demo, "homepage").stats() == (1, 1, 1, 0)


def test_the_readmes_replay_prints_what_it_shows(demo, tmp_path, public_data):
    _, figures = page("README.md").split("## How it compares")
    shutil.copy(public_data / "hillstrom.csv", tmp_path)
    [output] = follow(figures, demo, tmp_path)
    assert output.split("\n", 1)[1] in figures


def test_the_page_on_evaluation_prints_what_it_shows(demo, tmp_path, public_data):
    shutil.copy(public_data / "hillstrom.csv", tmp_path)
    [output] = follow(page("docs/how-to/evaluation.md"), demo, tmp_path)
    assert output in page("docs/how-to/evaluation.md")


def test_the_tutorial(demo, tmp_path):
    text = page("docs/tutorial.md")
    quicker = text.replace("--runs 10", "--runs 4")
    head, created, stats, explained, *_, compared, _ = follow(quicker, demo, tmp_path)
    for shown in (head, created, stats, explained):
        assert shown in text
    assert "imed-pooled" in compared.splitlines()[-1]
    assert (tmp_path / "regret.png").exists()
    banners = Deployment(demo, "banners")
    assert banners.stats("decisions", "pulls") == (1, 6001)
    assert banners.get()["retired_arms"] == ["gift-card"]


def test_the_page_on_news_sites(demo, tmp_path):
    outputs = follow(page("docs/how-to/real-traffic.md"), demo, tmp_path)
    assert [line[0] for line in outputs[1].splitlines()] == ["1", "2", "3"]
    assert Deployment(demo, "news").get()["arms"] == ["budget", "football", "recipe", "election"]
    assert "imed-pooled" in outputs[-1].splitlines()[-1]


def test_the_page_on_context(demo, tmp_path):
    examples = page("docs/how-to/context.md").partition("## Measured")[0]
    assert follow(
        examples.replace("import random", "import random; random.seed(0)"), demo, tmp_path
    )
    assert Deployment(demo, "offers").get("/attributes")["attributes"][0]["name"] == "device"
    assert Deployment(demo, "warm").stats("pulls") == (6_000,)


def test_the_page_on_visitors(demo, tmp_path):
    _, first, again, rewarded, *_ = follow(page("docs/how-to/visitors.md"), demo, tmp_path)
    assert (first, rewarded) == (again, '{"status":"recorded"}')
    assert Deployment(demo, "store").stats("successes", "value") == (1, pytest.approx(69.9))


def test_the_page_on_revenue(demo, tmp_path):
    follow(page("docs/how-to/revenue.md"), demo, tmp_path)
    assert Deployment(demo, "sales").stats("successes", "value") == (1, pytest.approx(49.9))


def test_the_page_on_graphs(demo, tmp_path):
    text = page("docs/how-to/graphs.md")
    follow(text, demo, tmp_path)
    assert len(Deployment(demo, "autumn").get()["users"]) == 12
    files = re.findall(r"^```(?:csv|json)\n(.*?)^```", text, re.M | re.S)
    assert len(files) == 4
    for content in files:
        (tmp_path / "source").write_text(content)
        assert "students" in run("graphbandit graph source", demo, tmp_path)


def test_the_example_scenario(demo, tmp_path):
    [content] = re.findall(r"^```json\n(.*?)^```", page("scenarios/README.md"), re.M | re.S)
    (tmp_path / "own.json").write_text(content)
    command = "graphbandit compare own.json --runs 2 --rounds 200"
    assert "imed-pooled" in run(command, demo, tmp_path)


def test_the_page_on_the_library(tmp_path):
    """Its blocks share their variables, as the cells of a notebook do."""
    blocks = re.findall(r"^```python\n(.*?)^```", page("docs/library.md"), re.M | re.S)
    assert blocks
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(blocks)], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("source", sorted(ROOT.glob("docs/recipes/*.md")), ids=lambda it: it.stem)
def test_a_recipe_ends_on_the_right_arm(demo, tmp_path, source):
    recipe = source.read_text()
    # A busy test machine must not set off the fallbacks.
    patient = recipe.replace("fallback=", "deadline=60, fallback=")
    seeded = patient.replace("import random", "import random; random.seed(0)")
    output, *_ = follow(seeded, demo, tmp_path)
    assert f"It prints `{output.splitlines()[-1]}`" in recipe


def test_every_route_and_error_code_is_documented(demo):
    text = page("docs/api.md")
    for path, methods in ok(demo.http.get("/openapi.json"))["paths"].items():
        for method in methods:
            assert re.search(rf"`{method.upper()} {re.escape(path)}[`? ]", text), (method, path)
    for source in ROOT.glob("service/**/*.py"):
        if not source.is_relative_to(ROOT / "service" / "dashboard"):
            for code in re.findall(r'Problem\(\s*[45]\d[1-9],\s*"(\w+)"', source.read_text()):
                assert f"`{code}`" in text, code


def commands(group, path):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{path} {name}")
        else:
            yield f"{path} {name}", command


def test_every_command_and_option_is_documented():
    text = page("docs/cli.md")
    for name, command in commands(typer.main.get_command(app), "graphbandit"):
        assert f"`{name}" in text
        for option in (flag for each in command.params for flag in each.opts if flag[0] == "-"):
            assert re.search(rf"{option}\b(?!-)", text), (name, option)


@pytest.mark.parametrize("setting", Settings.model_fields)
def test_every_setting_is_documented(setting):
    assert PREFIX + setting.upper() in page("docs/operations.md")


def test_every_public_name_is_documented():
    text = page("docs/clients.md") + page("docs/library.md")
    methods = {name for name in vars(graphbandit.Client) if name[0] != "_"} - {"close"}
    for name in (*graphbandit.__all__, *gbcore.__all__, *methods):
        assert f"`{name}`" in text


def anchors(source):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"^```.*?^```", "", source.read_text(), flags=re.M | re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("source", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(source):
    broken = []
    for link in re.findall(r"\]\((?!http)([^)]+)\)", source.read_text()):
        path, _, anchor = link.partition("#")
        target = source.parent / path if path else source
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    _, index = page("README.md").split("## Manual")
    paths = [source.relative_to(ROOT).as_posix() for source in MANUAL]
    assert [path for path in paths if f"]({path})" not in index] == []


@pytest.mark.parametrize("source", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_every_code_block_is_closed(source):
    fences = re.findall(r"^ *```(.*)", source.read_text(), re.M)
    assert len(fences) % 2 == 0
    assert not any(fences[1::2])
