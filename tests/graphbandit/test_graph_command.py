import json
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from graphbandit.cli.graph import graph
from graphbandit.files.tables import FileError

app = typer.Typer()
app.command()(graph)

LOG = "land,device,item,click\n" + "".join(
    f"{land},phone,{item},{int(row % 10 < clicks)}\n"
    for land in ("fr", "es")
    for item, clicks in (("a", 2), ("b", 4), ("c", 3))
    for row in range(1000)
)


def run(*arguments, **options):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options)


def test_json_goes_to_standard_output_and_reads_back(tmp_path):
    (log := tmp_path / "log.csv").write_text(LOG)
    columns = ["--user", "land", "--user", "device", "--arm", "item", "--reward", "click"]
    result = run(log, "--from", "history", *columns, "--json")
    printed = json.loads(result.stdout)
    assert printed["users"] == ["fr|phone", "es|phone"]
    ((*pair, distance),) = printed["graph"]["edges"]
    assert pair == printed["users"]
    assert 0 < distance < 0.3
    assert "reward rate of 0.3" in result.stderr
    (again := tmp_path / "graph.json").write_text(result.stdout)
    assert run(again).stdout == result.stdout


def test_features_come_from_standard_input_with_a_scale():
    result = run("-", "--from", "features", "--scale", 0.25, input="user,age\na,20\nb,40\n")
    assert json.loads(result.stdout)["graph"] == {"edges": [["a", "b", 0.5]]}


def test_a_wrong_scale_is_refused():
    with pytest.raises(FileError, match="`scale` is -1"):
        run("-", "--from", "features", "--scale", -1, input="user,age\na,20\nb,40\n")


def test_the_command_and_the_log_reader_load_nothing_heavy():
    code = (
        "import sys, graphbandit.cli.graph, graphbandit.files.logs.reading;"
        "import graphbandit.files.writing;"
        "print(sorted({'numpy', 'gbcore', 'openpyxl'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
