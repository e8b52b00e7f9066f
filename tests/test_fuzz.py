"""Arbitrary and mutated input for every reader but those of tables: a result or an InputError, no more."""

import copy
import datetime
import shutil
import tomllib
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

import emilab as em
from emilab.base.model import KINDS
from emilab.storage.packing import pack, unpack
from emilab.study.scenario.bundled import FOLDER, bundled_scenarios
from emilab.study.scenario.overrides import parse_override

STORED = Path(__file__).parent / "compatibility" / "format-1"
EVERY_TABLE = """
response = "dipole"
coupled = false
[array]
transmitters = [
    {kind = "rectangular", size = [1, 0.5], center = [0, 0, 0.1], normal = [0, 0, 1], turns = 3, roll = 0.1},
    {kind = "composite", coils = [{kind = "circular", radius = 0.2, turns = 2}]},
    {kind = "polygon", vertices = [[0, 0, 0], [1, 0, 0], [0, 1, 0]], turns = 1},
]
receivers = [{kind = "grid", shape = [1, 2], spacing = 0.3, coils = {kind = "point", area = 1}}]
pairs = [[0, 0], [1, 1], [2, 0]]
height = 0.2
noise_exponent = -0.5
[array.sampling]
kind = "time_gates"
centers = [1e-3, 2e-3]
widths = 1e-4
waveform = {times = [-1e-2, -1e-3, 0], currents = [0, 1, 0], period = 0.1}
[[target]]
kind = "dipole"
position = [0, 0, -0.3]
axis = [1, 0, 0]
roll_deg = 10
laws = [
    {kind = "poles", rates = [100], amplitudes = [1e-4], static = 0},
    {kind = "power_law", amplitude = 1, exponent = 0.5, time_constant = 0.01},
    {kind = "tabulated", times = [1e-4, 1e-2], values = [2, 1]},
]
[[target]]
kind = "sphere"
radius = 0.05
material = {conductivity = 1e7, permeability = 2}
position = [0.2, 0, -0.3]
[sites]
kind = "path"
positions = [[0, 0, 0.2], [0.3, 0, 0.2]]
pitch = 0.1
lines = [1, 1]
[noise]
floor = 1e-9
relative = 0.01
exponent = -0.5
tilt = 2
background = 1e-8
variation = 0.1
[positioning]
position = 0.01
attitude_drift = 0.001
[ground]
susceptibility = 0.001
relaxation_times = [1e-6, 1]
clutter = {density = 1, depths = [0, 0.1], sizes = [0.01, 0.02], seed = 1}
"""
BODIES = """
array = "gem3"
target = [
    {kind = "spheroid", diameter = 0.05, length = 0.2, material = "steel", position = [0, 0, -0.3]},
    {kind = "pipe", diameter = 0.05, length = 0.2, wall = 0.004, material = "brass", position = [1, 0, -1]},
    {kind = "shell", diameter = 0.1, length = 0.2, wall = 0.004, material = "lead", position = [2, 0, -1]},
    {kind = "ring", diameter = 0.1, thickness = 0.004, material = "copper", position = [3, 0, -1]},
    {kind = "fragment", shape = "plate", length = 0.1, width = 0.05, thickness = 0.01, material = "steel"},
    {kind = "revolution", regions = [[[[0, 0], [0.1, 0], [0, 0.1]], "steel"]], position = [4, 0, -1]},
    {kind = "multi", coupled = true, targets = ["37mm"]},
]
"""
TEXTS = [EVERY_TABLE, BODIES, (FOLDER / "arrays" / "four-cubes.toml").read_text(encoding="utf-8")] + [
    path.read_text(encoding="utf-8")
    for name, path in bundled_scenarios().items()
    if not name.startswith("layout-") or name == "layout-line-2"
]
KEYS = sorted(
    {"kind", "preset", "file", "real", *(name for cls in KINDS.values() for name in cls.parameters)}
)
NUMBERS = [
    0,
    1,
    -1,
    2,
    0.5,
    1e-320,
    1e-29,
    1e29,
    -1e29,
    1e308,
    np.nan,
    np.inf,
    -np.inf,
    10**9,
    2**63,
    10**400,
]
WORDS = ["", " ", "\0", ".", "..", "1,5", "a.toml", "steel", "temtads", "easy", "os:system", *KINDS]
scalars = (
    st.sampled_from(NUMBERS)
    | st.sampled_from(WORDS)
    | st.sampled_from([True, False, datetime.date(2024, 1, 2), datetime.time(1, 2), [], {}, [[]]])
)
values = scalars | st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=2),
    max_leaves=4,
)


@st.composite
def mutated(draw, originals):
    """One of `originals` with a few runs of bytes replaced, inserted or cut."""
    content = bytearray(draw(st.sampled_from(originals)))
    for _ in range(draw(st.integers(1, 3))):
        start, new = draw(st.integers(0, len(content))), draw(st.binary(max_size=4))
        content[start : start + draw(st.sampled_from([len(new), len(new), len(new), 0, 1, 10**6]))] = new
    return bytes(content)


def places(value, path=()):
    """The path to every table, list and value."""
    yield path
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from places(item, (*path, key))


@contextmanager
def refused_or_not():
    with suppress(em.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", em.InputWarning)
        yield


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    shutil.copytree(FOLDER / "arrays", folder / "arrays")
    return folder


def read_scenario(folder, content, overrides=None):
    (folder / "a.toml").write_bytes(content)
    with refused_or_not():
        em.load_array(folder / "a.toml")
    with refused_or_not():
        return em.load_scenario(folder / "a.toml", overrides)


@pytest.mark.parametrize("text", [EVERY_TABLE, BODIES], ids=["tables", "bodies"])
def test_the_seeds_are_valid(folder, text):
    assert read_scenario(folder, text.encode()) is not None


@given(content=st.binary() | st.text().map(str.encode) | mutated([text.encode() for text in TEXTS]))
def test_any_bytes_as_a_scenario(folder, content):
    read_scenario(folder, content)


@pytest.mark.parametrize("texts", [TEXTS[:1], TEXTS[1:3], TEXTS[3:]], ids=["tables", "bodies", "bundled"])
@given(data=st.data())
def test_any_value_under_any_key(folder, texts, data):
    tables = tomllib.loads(data.draw(st.sampled_from(texts)))
    *path, key = data.draw(st.sampled_from(list(places(tables))[1:]))
    parent = tables
    for step in path:
        parent = parent[step]
    if isinstance(parent, dict):
        key = data.draw(st.just(key) | st.sampled_from(KEYS))
    parent[key] = copy.deepcopy(data.draw(values))
    read_scenario(folder, tomli_w.dumps(tables).encode())


@given(
    text=st.sampled_from(TEXTS),
    steps=st.lists(st.sampled_from([*KEYS, "0", "1", "-1", "[0]", "²", "9" * 5000, ""]), max_size=3),
    start=st.sampled_from(["array", "target", "target.0", "sites", "study", "noise", "seed"]),
    value=st.text() | values.map(lambda value: tomli_w.dumps({"v": [value]}).strip()[5:-1].strip(" \n,")),
)
def test_any_override(folder, text, steps, start, value):
    with refused_or_not():
        read_scenario(folder, text.encode(), dict([parse_override(f"{'.'.join([start, *steps])}={value}")]))


def read_dataset(path):
    with em.open_dataset(path, "train") as dataset:
        assert dataset.scenario is None or isinstance(dataset.scenario, dict)
        for index in range(len(dataset)):
            dataset[index], dataset.sounding(index), dataset.truth(index)


READERS = {
    "sounding": em.Sounding.load,
    "fit": em.Fit.load,
    "library": em.Library.load,
    "dataset": read_dataset,
}
each_kind = pytest.mark.parametrize("kind", READERS)
arrays = st.builds(
    np.full,
    st.lists(st.integers(0, 4), max_size=3),
    st.sampled_from([0, 1, -1, 1e308, 1e-320, np.nan, np.inf, 2**62, 1j, True, b"", b"steel", b"\xff"]),
)
oddities = [h5py.Empty("f"), h5py.SoftLink("/"), np.zeros(2, "f4,i4"), np.dtype("f4"), "text", np.float16(1)]


@each_kind
@given(data=st.data())
def test_any_damage_to_an_hdf5_file(folder, kind, data):
    (folder / "a.h5").write_bytes(data.draw(mutated([(STORED / f"{kind}.h5").read_bytes()])))
    with refused_or_not():
        READERS[kind](folder / "a.h5")


@each_kind
@given(data=st.data())
def test_any_content_in_an_hdf5_file(folder, kind, data):
    shutil.copyfile(STORED / f"{kind}.h5", folder / "a.h5")
    with h5py.File(folder / "a.h5", "a") as file:
        names = [f"@{name}" for name in file.attrs]
        file.visit(names.append)
        name = data.draw(st.sampled_from(sorted(names, key=lambda name: name.count("/"))))
        holder = file.attrs if name.startswith("@") else file
        del holder[name.lstrip("@")]
        with suppress(TypeError):
            if (
                change := data.draw(st.sampled_from(["array", "array", "oddity", "group", "none"]))
            ) == "group":
                file.create_group(name)
            elif change != "none":
                holder[name.lstrip("@")] = data.draw(
                    arrays if change == "array" else st.sampled_from(oddities)
                )
    with refused_or_not():
        READERS[kind](folder / "a.h5")


@given(st.binary() | mutated([pack({"a": [1, None, np.eye(2)], "b": np.arange(3)})]))
def test_any_bytes_as_a_journal_record(content):
    with refused_or_not():
        unpack(content)
