"""The TypeScript client: packed and installed in Node, and as the service serves it to a page."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.servers import ROOT, Server, command_json, wait_until

SOURCE = ROOT / "clients" / "js"
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def run(*command, cwd=SOURCE, **variables):
    done = subprocess.run(
        command,
        cwd=cwd,
        env=os.environ | variables | {"PATH": PATH},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_served_file_is_built_from_the_source(sqlite_server):
    built = run("npm", "--silent", "run", "bundle")
    assert sqlite_server.http.get("/graphbandit.js").text == built, "run make bundle"


def test_the_packed_client_in_node(sqlite_server, tmp_path):
    run("npm", "pack", "--pack-destination", tmp_path)
    (tmp_path / "package.json").write_text('{"type": "module"}')
    run("npm", "install", "--offline", "--no-audit", *tmp_path.glob("*.tgz"), cwd=tmp_path)
    assert [each.name for each in tmp_path.glob("node_modules/[!.]*")] == ["graphbandit"]
    shutil.copy(SOURCE / "test" / "client.test.js", tmp_path)
    run("node", "--test", "client.test.js", cwd=tmp_path, GRAPHBANDIT_URL=sqlite_server.url)


def test_the_openfeature_provider_for_node(new_database):
    with Server(new_database("sqlite"), admin_key="the-admin-key") as server:
        flag = server.create(name="flag", users=None, sticky_seconds=60)
        settings = {"GRAPHBANDIT_URL": server.url, "GRAPHBANDIT_KEY": "the-admin-key"}
        run("node", "--test", "test/openfeature.test.js", **settings)
        assert [row["context"] for row in flag.export("decisions")] == [{"country": "de"}]


def test_a_page_loads_it_from_the_service_and_outlives_the_service(page, new_database):
    with Server(new_database("sqlite"), admin_key="the-admin-key") as server:
        shop = server.create(users=None, sticky_seconds=60)
        scope = ("--role", "browser", "--deployment", shop.name)
        key = command_json("keys", "create", *scope, database=server.database)["key"]
        page.goto(f"{server.url}/health/live")
        page.add_script_tag(url="/graphbandit.js")
        options = {"url": server.url, "deployment": shop.name, "key": key}
        page.evaluate("options => { window.client = new graphbandit.Client(options) }", options)
        first, again = (page.evaluate("client.decide({ visitor: 'v' })") for _ in range(2))
        assert first == again
        assert page.evaluate("client.reward({ visitor: 'v' })") == "queued"
        page.evaluate("client.rank({ count: 2 }).then((page) => client.cancel(page[1]))")
        wait_until(lambda: shop.stats() == (3, 1, 1, 1))
        refused = "client.reward({ visitor: 'v' }, { value: 5 }).catch((error) => error.code)"
        assert page.evaluate(refused) == "forbidden"
    fallback = (
        "client.decide({ fallback: 'a' }).then(async (it) => [it.arm, await client.reward(it)])"
    )
    assert page.evaluate(fallback) == ["a", "ignored"]
