import subprocess
import sys
import zipfile

from tests.support.servers import ROOT, Deployment, Server, ok

PACKAGES = ("gbcore", "graphbandit", "migrations", "service")


def test_the_wheel_is_whole_and_serves_the_demo(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True, capture_output=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        shipped = {name.replace("service/migrations/", "migrations/") for name in wheel.namelist()}
    sources = {
        str(path.relative_to(ROOT))
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.*")
        if "__pycache__" not in path.parts
    }
    assert sources <= shipped
    # The unpacked wheel comes first on the path, so nothing is read from the checkout.
    start = (
        f"import sys; sys.path.insert(0, {str(tmp_path / 'site')!r}); import service.migrations;"
        f"assert service.migrations.__file__.startswith({str(tmp_path)!r});"
        "from graphbandit.cli import main; main()"
    )
    database = f"sqlite:///{tmp_path}/demo.db"
    with Server(database, "--demo", command=[sys.executable, "-c", start]) as server:
        decision = ok(server.http.get("/recommend?user=b1"))
        assert decision["deployment"] == "default"
        demo = Deployment(server, "default")
        ok(demo.feedback(decision, 1))
        assert demo.stats() == (1, 1, 1, 0)
        assert server.http.get("/docs/swagger-ui-bundle.js").is_success
