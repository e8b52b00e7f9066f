import pytest

import emilab as em

MPV, BALL = em.SensorArray.preset("mpv"), em.Sphere(0.04, em.STEEL, (0, 0, -0.3))
SITES = em.Sites.line(3, 0.2, (0, 0, 0.2))
UNUSED = r"array\.height = 0\.5 is not used, because sites are given"


def test_a_changed_height_that_the_sites_override_gives_a_warning():
    with pytest.warns(em.InputWarning, match=UNUSED):
        em.Scene(MPV.replace(height=0.5), BALL, SITES)
    own = em.Scene(MPV.replace(name="own"), BALL, SITES)
    with pytest.warns(em.InputWarning, match=UNUSED):
        own.replace(array=own.array.replace(height=0.5))


def test_so_does_one_that_is_set_on_a_scenario(tmp_path):
    em.save_toml(em.Scene(MPV.replace(name="own"), BALL, SITES), tmp_path / "s.toml")
    with pytest.warns(em.InputWarning, match=UNUSED):
        em.load_scenario(tmp_path / "s.toml", {"array.height": 0.5})


def test_a_height_that_is_used_or_was_never_chosen_gives_none():
    assert em.Scene(MPV.replace(height=0.5), BALL).sites.positions[0, 2] == 0.5
    data = em.Scene(MPV, BALL, SITES).predict()
    assert (em.Scene(MPV.replace(height=0.2), BALL, SITES).predict() == data).all()
