import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from emilab.base.model import KINDS

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Solutions go to one temporary folder, so that no run depends on an earlier one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EMILAB_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of outside reference data, beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared are absent")
    return folder


@pytest.fixture
def as_a_reader(tmp_path, monkeypatch):
    """An empty folder with no display. Kinds that the examples declare are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("CI", "1")
    monkeypatch.setenv("EMILAB_RENDERER", "matplotlib")
    yield tmp_path
    for kind in [kind for kind, cls in KINDS.items() if cls.__module__ == "example"]:
        del KINDS[kind]
