"""The compiled cache, on a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import emilab

NOTICE = "emilab: compiling its kernels, once; this takes under a minute.\n"


@pytest.fixture
def install(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(emilab.__file__).parent, tmp_path / "emilab", ignore=ignored)


def run(install, code, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    check = f"import emilab; assert emilab.__file__ == {str(install / '__init__.py')!r}\n"
    result = subprocess.run(
        [sys.executable, "-B", "-c", check + code],
        cwd=install.parent,
        env={**environment, "PYTHONPATH": str(install.parent), **variables},
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr.removeprefix(NOTICE)) == (0, "")
    return result.stdout.strip()


def test_read_only_install_with_no_writable_home(install):
    # Root ignores permissions, but nobody can make a folder where a file stands.
    for folder in [install, *filter(Path.is_dir, list(install.rglob("*")))]:
        (folder / "__pycache__").touch()
    home = install.parent / "home"
    home.touch()
    code = "print(emilab.CircularCoil(0.5).field((0, 0, 0.3))[2])"
    field = run(install, code, HOME=str(home), XDG_CACHE_HOME=str(home), NUMBA_OPT="0")
    assert float(field) == pytest.approx(0.6305095042)
    assert not list(install.parent.rglob("*.nbi"))


def test_a_cached_caller_sees_a_change_in_another_file(install):
    header = "from emilab.kernels.compile import inline, kernel\n"
    callee = install / "kernels" / "callee.py"
    callee.write_text(header + "@inline\ndef value(): return 1\n")
    callee.with_name("caller.py").write_text(
        header + "from emilab.kernels.callee import value\n@kernel\ndef call(): return value()\n"
    )
    code = "from emilab.kernels.caller import call; print(call(), len(call.stats.cache_hits))"
    assert [run(install, code), run(install, code)] == ["1 0", "1 1"]
    callee.write_text(header + "@inline\ndef value(): return 2\n")
    assert run(install, code) == "2 0"
