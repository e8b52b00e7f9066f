"""Whatever a file holds, each reader of tables gives a result or an `InputError`."""

import os
import warnings
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emilab as em
from emilab.soundings.sounding_table import is_long_table
from emilab.study.dataset.answers import read_answers

COIL = em.CircularCoil(0.3)
GATES = em.SensorArray(COIL, [COIL, COIL], em.TimeGates([1e-4, 1e-3]), height=0.3)
TONES = em.SensorArray(COIL, COIL, em.Frequencies([90]), height=0.3)
ROWS = range(24)
READERS = {
    "survey": (
        lambda path, options: em.read_survey(path, GATES, **options),
        "Line,X (m),Y,Ch1,Ch2,Ch3,Ch4\n" + "".join(f"A,{k / 5},2,{k % 3},1.5,-2,{k % 5}\n" for k in ROWS),
    ),
    "geosoft": (
        lambda path, options: em.read_survey(path, TONES, **options),
        "/ lon lat I1 Q1\n/ deg deg ppm ppm\n/=== ===\nLine 1\n"
        + "".join(f"8.0000{k + 10} 45 {k % 3} {'*' if k == 3 else 2}\n" for k in ROWS),
    ),
    "library": (
        lambda path, options: em.Library.load(path, **options),
        'name;time (ms);L1;L2;L3\n"a b";0,1;4;2;1\n;1;0,4;0,2;0,1\nc;0,1;3;2;1\nc;1;1;1;1\n',
    ),
    "answers": (
        lambda path, options: read_answers(path, 9, GATES.sampling, options),
        "sample\tx\ty\tdepth_cm\tscore\tpolarizability_1\tpolarizability_2\tpolarizability_3\n"
        "0\t1\t2\t30\t0.5\t3\t2\t1\n4\t\t\t\t\t\t\t\n",
    ),
    "sounding": (
        lambda path, options: (is_long_table(path, options), em.Sounding.load(path, GATES, **options)),
        "site,line,x,y,z,roll_deg,rx,time,value (mV),sigma\n"
        "1,1,0,0,0.3,5,0,1e-4,7,1\n1,1,0,0,0.3,5,1,1e-3,6,1\n2,1,1,0,0.3,0,0,1e-4,5,1\n",
    ),
    "spectrum": (
        lambda path, options: em.Sounding.load(path, TONES, **options),
        "x y gate re im sigma\n0 0 0 1 -2 0.1\n1 0 0 * * *\n",
    ),
}
PIECES = st.one_of(
    st.sampled_from(
        [*",;\t |\n\r\"'#/*-.()[]019e", "", "\n\n", "Line 2", "Total", "x", "(ft)", "deg", "1,234"]
    ),
    st.sampled_from(["1e308", "-1e308", "1e-320", "1e29", "1e15", "nan", "inf", "9" * 400, "²", "٣", "\x0c"]),
    st.text(max_size=3),
).map(lambda text: text.encode(errors="replace")) | st.binary(max_size=3)
OPTIONS = st.just({}) | st.fixed_dictionaries(
    {},
    optional={
        "encoding": st.sampled_from(["cp1251", "utf-16", "utf-7", "idna"]),
        "decimal": st.sampled_from(".,"),
        "columns": st.dictionaries(
            st.sampled_from(["x", "data", "name", "time", "line"]),
            st.sampled_from(["*", "Ch*", "[", "", ",", 1, 2, 99, -1, "1,2"]),
            max_size=2,
        ),
        "units": st.dictionaries(st.sampled_from(["x", "time"]), st.sampled_from(["km", "deg", "us", ""])),
    },
)


@st.composite
def mutated(draw, text):
    """Bytes overwritten, cells replaced, or lines repeated and swapped."""
    raw = text.encode()
    for _ in range(draw(st.integers(1, 5))):
        start = draw(st.integers(0, len(raw)))
        mark = draw(st.sampled_from([None, b",", b";", b"\t", b" ", b"\n"]))
        if mark is None or mark not in raw:
            raw = raw[:start] + draw(PIECES) + raw[start + draw(st.sampled_from([0, 1, 3, 10_000])) :]
        else:
            parts = raw.split(mark)
            parts[start % len(parts)] = draw(PIECES | st.sampled_from(parts))
            raw = mark.join(parts)
    return raw


@pytest.mark.parametrize("kind", READERS)
def test_the_unchanged_files_are_read(tmp_path, kind):
    read, text = READERS[kind]
    (tmp_path / "t.csv").write_text(text)
    assert read(tmp_path / "t.csv", {})


@pytest.mark.parametrize("kind", READERS)
@settings(max_examples=int(os.environ.get("EMILAB_FUZZ_EXAMPLES", "80")))
@given(data=st.data(), options=OPTIONS)
def test_a_result_or_an_input_error(tmp_path_factory, kind, data, options):
    read, text = READERS[kind]
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    noise = st.binary(max_size=200) | st.lists(PIECES, max_size=40).map(b"".join)
    path.write_bytes(data.draw(mutated(text) if data.draw(st.integers(0, 5)) < 5 else noise))
    with warnings.catch_warnings(action="error"), suppress(em.InputError):
        warnings.simplefilter("ignore", em.InputWarning)
        read(path, options)
