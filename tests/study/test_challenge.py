"""Held-out splits, passes, checksums and the card of a data set, and answers of scores alone."""

import shutil

import h5py
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import emilab as em

ARRAY = em.SensorArray.preset("temtads-2x2").replace(sampling=em.TimeGates(np.geomspace(1e-4, 0.01, 8)))
PLAIN = em.Population(["60mm"], 0.5)


@pytest.fixture(scope="module")
def challenge():
    return em.load_scenario("challenge", {"study.count": 250, "study.reference": 8, "seed": 5}).run(1)


@pytest.fixture(scope="module")
def plain():
    return em.DatasetStudy(ARRAY, 60, tiers={"plain": PLAIN}, splits=(0.6, 0, 0.4), reference=10).run(1)


def truth_of(result, *names):
    with h5py.File(result.path) as file:
        return [file[name][()] for name in names]


def test_the_challenge_has_no_shortcut_and_holds_out_what_it_says(challenge):
    split, labels, places, tier, names = truth_of(
        challenge, "split", "truth/is_munition", "truth/position", "truth/tier", "truth/class"
    )
    figures = challenge.summary()
    assert figures["shortcuts"]["depth"] == pytest.approx(roc_auc_score(labels, -places[:, 0, 2]))
    assert 0.4 < figures["shortcuts"]["depth"] < 0.6 and 0.4 < figures["shortcuts"]["strength"] < 0.6
    assert figures["twin_share"] <= 0.05
    assert set(tier[split == b"shifted"]) == {b"new-type", b"new-soil", b"new-noise"}
    assert set(tier[split != b"shifted"]) == {b"easy", b"typical", b"hard"}
    assert set(split[names[:, 0] == b"rocket"]) == {b"shifted"}
    assert len(challenge.open("shifted")) == figures["splits"]["shifted"]


def test_each_split_has_its_own_variants():
    letters = {"train": "ab", "validation": "c", "test": "d"}
    study = em.DatasetStudy(ARRAY, tiers={"t": PLAIN}, splits=(0.4, 0.3, 0.3), variants=letters)
    seen = {split: set() for split in letters}
    for anomaly, _, _, split in map(study.sample, range(50)):
        if anomaly.is_munition:
            seen[split].add(anomaly.scene.target.members[0].name[-1])
    assert seen == {split: set(own) for split, own in letters.items()}
    with pytest.raises(em.InputError, match="a is in both train and test"):
        study.replace(variants=letters | {"test": "a"})


def test_the_card_finds_the_shortcuts_of_a_plain_set(plain):
    figures = plain.summary()
    assert figures["twin_share"] == 1 and figures["shortcuts"]["depth"] > 0.7
    assert {row["model"]: row["auc"] > 0.8 for row in figures["references"]} == {
        "default pipeline": True,
        "nearest neighbours": True,
    }
    assert "twin in training" in plain.headline()


def test_passes_keep_each_firing_and_more_than_two_objects(tmp_path):
    site = PLAIN.replace(overlap_share=1, neighbours=3)
    tow = em.Tow(0.5, speed=2, pitch=0.02, wander=0.03, position_error=0.01)
    study = em.DatasetStudy(ARRAY, 2, tiers={"t": site}, tow=tow, precision="double")
    result = study.run(1)
    em.blind_copy(result.path, tmp_path / "blind.h5")
    with result.open() as dataset, em.open_dataset(tmp_path / "blind.h5") as blind:
        anomaly, sounding, *_ = study.sample(1)
        assert blind.sounding(1).sites == dataset.sounding(1).sites == sounding.sites
        truth = dataset.truth(1)
        assert truth.sites == anomaly.scene.sites != dataset.truth(0).sites and len(truth.classes) == 4
    assert len(truth.sites.firings) == 4 * len(truth.sites) and set(truth.sites.lines) == {0, 1}
    errors = sounding.sites.firings.positions - truth.sites.firings.positions
    assert errors.std() == pytest.approx(0.01, rel=0.2)
    assert abs(truth.sites.positions[:, 1].mean()) < 0.3 and truth.sites.positions[:, 0].min() < -1.5
    with pytest.raises(em.InputError, match="no dropouts"):
        study.replace(tow=tow.replace(dropouts=0.1))


@pytest.mark.parametrize(
    "name", ["data", "sigma", "sites/rotations", "split", "truth/position", "truth/class"]
)
def test_one_flipped_bit_in_a_row_is_noticed(name, plain, tmp_path):
    path = shutil.copy(plain.path, tmp_path)
    with h5py.File(path) as file:
        place = file[name].id.get_offset() + 7 * file[name][:1].nbytes
    with open(path, "r+b") as file:  # noqa: PTH123
        file.seek(place)
        byte = file.read(1)[0]
        file.seek(place)
        file.write(bytes([byte ^ 1]))
    with em.open_dataset(path) as dataset:
        assert dataset[6]["sample"] == 6
        for reader in (lambda: dataset[7], dataset.verify):
            with pytest.raises(em.InputError, match=f"checksum of /{name} fails at sample 7"):
                reader()
    if "truth" not in name:
        with pytest.raises(em.InputError, match="checksum"):
            em.blind_copy(path, tmp_path / "blind.h5")


def marked(result, folder, header, rows, **options):
    (folder / "answers.csv").write_text("\n".join([header, *rows]))
    return em.score_answers(result.path, folder / "answers.csv", **options)


def test_scores_alone_are_marked_and_the_answered_come_first(plain, tmp_path, monkeypatch):
    monkeypatch.setenv("EMILAB_RENDERER", "matplotlib")
    split, labels, places = truth_of(plain, "split", "truth/is_munition", "truth/position")
    tested = np.flatnonzero(split == b"test")
    rows, auc = (
        [f"{i},{-places[i, 0, 2]}" for i in tested],
        roc_auc_score(labels[tested], -places[tested, 0, 2]),
    )
    whole = marked(plain, tmp_path, "sample,score", rows, split="test")
    assert whole.headline().startswith(f"AUC {auc:.3f} over {len(tested)} samples")
    part = marked(plain, tmp_path, "sample,score", rows)
    assert part.headline().startswith(f"Answered {len(tested)} of 60 samples. On those: AUC {auc:.3f}")
    assert "Found" not in part.headline() + part.save(tmp_path / "marks").read_text(encoding="utf-8")


def test_an_empty_column_of_scores_is_no_score(plain, tmp_path):
    (places,) = truth_of(plain, "truth/position")
    rows = [f"{i},{x},{y},{z}," for i, (x, y, z) in enumerate(places[:, 0])]
    result = marked(plain, tmp_path, "sample,x,y,z,score", rows)
    assert result.roc is None and "AUC" not in result.headline()
    with pytest.raises(em.InputError, match="scores is empty"):
        marked(plain, tmp_path, "sample,score", ["0,", "1,"])
    with pytest.raises(em.InputError, match="no column for y"):
        marked(plain, tmp_path, "sample,x,score", ["0,1,1"])
