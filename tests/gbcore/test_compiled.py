"""Numba's cache, on a machine where it cannot be written and after an upgrade."""

import os
import subprocess
import sys

import pytest

from tests.gbcore.problems import ROOT

HEADER = "from gbcore.compiled import compiled\n"
SHOW = "from kernels.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "kernels"
    folder.mkdir()
    (folder / "__init__.py").touch()
    (folder / "constants.py").write_text("STEP = 1\n")
    (folder / "inner.py").write_text(
        f"{HEADER}from kernels import constants\n@compiled\ndef inner(): return constants.STEP\n"
    )
    (folder / "outer.py").write_text(
        f"{HEADER}from kernels.inner import inner\n@compiled\ndef outer(): return inner() + 1\n"
    )
    return folder


def run(package, **variables):
    kept = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    # gbcore's own __init__ would import every kernel, which only costs time here.
    bare = f"import sys, types; sys.modules['gbcore'] = m = types.ModuleType('gbcore'); m.__path__ = [{str(ROOT / 'gbcore')!r}]; "  # noqa: E501
    done = subprocess.run(
        [sys.executable, "-B", "-c", bare + SHOW],
        cwd=package.parent, env=kept | variables, capture_output=True, text=True,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done


def test_a_kernel_is_cached_until_a_file_that_it_imports_changes(package):
    assert [run(package).stdout for _ in range(2)] == ["2 0\n", "2 1\n"]
    (package / "constants.py").write_text("STEP = 41\n")
    assert run(package).stdout == "42 0\n"


def test_kernels_run_where_no_cache_can_be_written(package):
    blocked = package / "__pycache__"
    blocked.touch()  # a file in the folder's place stops root too
    done = run(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert done.stdout == "2 0\n"
    assert done.stderr.count("set NUMBA_CACHE_DIR") == 1
