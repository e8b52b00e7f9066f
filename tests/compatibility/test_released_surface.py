"""A program written against a release keeps working."""

import json
import subprocess
from pathlib import Path

import pytest

from docs.tools.manual import ROOT, blocks, run_examples
from tests.compatibility.surface import surface

RELEASES = sorted(path.stem for path in Path(__file__).parent.glob("*.json"))
#: Defaults that were wrong, and are corrected. A value that a program passes means what it did.
CORRECTED = {
    # They left measured munitions in the ground.
    "emilab.Likelihood": ("size_tolerance", "metal_tolerance", "model_tolerance", "threshold"),
    # `MUNITIONS` has grown by the common types that it lacked.
    "emilab.Library.from_targets": ("targets",),
}


def breaks(old, new):
    """Why a call that suited the parameters `old` may fail, or mean something else, with `new`."""
    if old is None:
        return []
    if new is None:
        return ["it can no longer be called"]

    def positional(listed):
        return [each.partition("=")[0] for each in listed if not each.startswith("*")]

    def defaults(listed):
        return {name: default for name, _, default in (each.lstrip("*").partition("=") for each in listed)}

    before, after = defaults(old), defaults(new)
    moved = positional(new)[: len(positional(old))] != positional(old)
    return (
        ["its positional parameters moved"] * moved
        + [f"{name} is gone" for name in before if name not in after]
        + [f"{name} has another default" for name in before if before[name] not in ("", after.get(name))]
        + [
            f"{each} is required"
            for each in new
            if "=" not in each and not each.startswith(("**", "...")) and each.lstrip("*") not in before
        ]
    )


@pytest.mark.parametrize(
    "new", [None, ["a"], ["b=1", "a"], ["a", "*b=1"], ["a", "b=2"], ["a", "b"], ["a", "b=1", "*c"]]
)
def test_the_guard_sees_each_kind_of_break(new):
    assert breaks(["a", "b=1"], new)
    assert not breaks(["a", "b=1"], ["a=0", "b=1", "c=2", "*d=3"])


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_and_call_still_holds(release):
    released, now = json.loads(Path(__file__).with_name(f"{release}.json").read_text()), surface()
    assert [name for name in released if name not in now] == []
    found = {name: why for name in released if (why := breaks(released[name], now[name]))}
    assert found == {name: [f"{each} has another default" for each in own] for name, own in CORRECTED.items()}


def git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout


def released_pages():
    for release in RELEASES:
        try:
            names = git("ls-tree", "--name-only", release, "README.md", "docs/").decode().split()
        except (OSError, subprocess.CalledProcessError):
            absent = pytest.mark.skip(reason=f"this copy has no git history with release {release}")
            yield pytest.param(release, "", marks=absent)
        else:
            yield from ((release, name) for name in names if name.endswith(".md"))


@pytest.mark.parametrize(("release", "name"), list(released_pages()))
def test_the_examples_of_a_released_manual_run_unchanged(release, name, as_a_reader):
    page = as_a_reader / Path(name).name
    page.write_bytes(git("show", f"{release}:{name}"))
    # Examples that today's page still begins with are run by the manual's own test.
    old, today = blocks(page, "python"), blocks(ROOT / name, "python") if (ROOT / name).exists() else []
    if old != today[: len(old)]:
        run_examples(page)
