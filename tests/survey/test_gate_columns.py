"""Each gate gets the column that was recorded at it, and a top coil is no gate."""

import numpy as np
import pandas as pd
import pytest

import emilab as em
from emilab.survey.recording import read_recording

EM61 = em.SensorArray.preset("em61")
GEM3 = em.SensorArray.preset("gem3").replace(sampling=em.Frequencies([21275, 5025]))


def read(tmp_path, header, array=EM61, above="", **options):
    """The recording of a table whose data columns hold their own numbers, from 1."""
    cells = ",".join(str(k + 1) for k in range(header.count(",") + 1))
    (tmp_path / "s.csv").write_text(f"{above}x,y,{header}\n0,0,{cells}\n1,0,{cells}\n", encoding="utf-8")
    return read_recording(tmp_path / "s.csv", array, **options)


@pytest.mark.parametrize(
    ("array", "header", "values"),
    [
        (EM61, "t1266,t216,t660,t366", [2, 4, 3, 1]),
        (EM61, "1.266 ms,0.660 ms,0.366 ms,0.216 ms", [4, 3, 2, 1]),
        (EM61, "Ch1 (216 us),Ch2 (366 us),Ch3 (660 us),Ch4 (1266 us)", [1, 2, 3, 4]),
        (GEM3, "I_5025Hz,Q_5025Hz,I_21275Hz,Q_21275Hz", [3 + 4j, 1 + 2j]),
        (GEM3, "I 21.275 kHz,I 5.025 kHz,Q 5.025 kHz,Q 21.275 kHz", [1 + 4j, 2 + 3j]),
        (GEM3, "I5025,I21275,Q5025,Q21275", [2 + 4j, 1 + 3j]),
    ],
)
def test_a_column_goes_to_the_gate_that_it_is_named_for(tmp_path, array, header, values):
    assert read(tmp_path, header, array).values[0, 0].tolist() == values


@pytest.mark.parametrize(
    ("array", "header"),
    [
        (EM61, "t216,t366,t660,t2000"),
        (EM61, "216us,366us,500us,1266us"),
        (GEM3, "I_90Hz,I_5025Hz,Q_90Hz,Q_5025Hz"),
    ],
)
def test_a_column_named_for_another_gate_is_refused(tmp_path, array, header):
    with pytest.raises(em.InputError, match="named for no gate of the array"):
        read(tmp_path, header, array)


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("Ch1,Ch2,Ch3,ChT", {}),
        ("Ch1 (mV),Ch2 (mV),Ch3 (mV),Top (mV)", {}),
        ("Ch1,Ch2,Ch3,Ch4 (top coil)", {}),
        ("t216,t366,t660,Top", {}),
        ("Ch1,Ch2,Ch3,Ch4", {"above": "# EM61-MK2, differential mode\n"}),
        ("Ch1,Ch2,Ch3,Ch4", {"columns": {"top": "Ch4"}}),
        ("A,B,C,D", {"columns": {"data": "A,B,C"}}),
    ],
)
def test_the_differential_mode_has_three_gates(tmp_path, header, options):
    recording = read(tmp_path, header, **options)
    assert recording.values[0, 0].tolist() == [1, 2, 3]
    np.testing.assert_allclose(recording.array.sampling.values, [216e-6, 366e-6, 660e-6])


def test_differential_gps_is_no_differential_mode(tmp_path):
    assert len(read(tmp_path, "Ch1,Ch2,Ch3,Ch4", above="# differential GPS\n").array.sampling) == 4


def test_the_top_coil_cannot_be_listed_as_a_gate(tmp_path):
    with pytest.raises(em.InputError, match="is the top coil"):
        read(tmp_path, "Ch1,Ch2,Ch3,ChT", columns={"data": "Ch1,Ch2,Ch3,ChT"})


def test_an_unnamed_top_coil_is_known_by_its_strength(tmp_path):
    x = np.arange(0, 20, 0.1)
    data = np.outer(np.exp(-((x - 8) ** 2)), [100, 60, 30, 45]) + np.random.default_rng(0).normal(
        0, 0.1, (200, 4)
    )
    pd.DataFrame(data, columns=["Ch1", "Ch2", "Ch3", "Ch4"]).assign(x=x, y=0).to_csv(
        tmp_path / "s.csv", index=False
    )
    with pytest.warns(em.InputWarning, match="taken for the top coil"):
        survey = em.read_survey(tmp_path / "s.csv", "em61")
    assert survey.sounding.data.shape[2] == 3
    assert any("top coil" in note and "Ch4" in note for note in survey.notes)
    listed = em.read_survey(tmp_path / "s.csv", "em61", columns={"data": "Ch1,Ch2,Ch3,Ch4"})
    assert listed.sounding.data.shape[2] == 4
