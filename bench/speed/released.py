"""Release 0.1.0, taken from the git history, to measure beside today's code."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tests.support.servers import COMMAND, ROOT

COMMIT = "5aca3bc"
NOW, RELEASED = "now", "0.1.0"


@contextmanager
def clone(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder], check=True)
        subprocess.run(["git", "checkout", "--quiet", "--detach", commit], cwd=folder, check=True)
        yield Path(folder)


@contextmanager
def commands() -> Iterator[dict[str, list[str]]]:
    """The `graphbandit` command of each version. Both use today's dependencies."""
    with clone(COMMIT) as tree:
        (tree / "service" / "migrations").symlink_to(tree / "migrations")  # as in a wheel
        start = f"import sys; sys.path.insert(0, {str(tree)!r}); import graphbandit.cli as c"
        yield {NOW: COMMAND, RELEASED: [sys.executable, "-c", f"{start}; c.main()"]}
