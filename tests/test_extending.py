"""A user's subclass is a whole citizen, and an override is honoured or refused with the way to do it."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import emilab as em
from docs.tools.manual import DOCS, blocks
from emilab.base.builder import from_record
from emilab.base.model import to_record
from emilab.design.variables import FREE, Variables
from emilab.storage.hdf5 import read_record, write_record

GATES = em.TimeGates([2e-4, 1e-3, 3e-3])
ARRAY = em.SensorArray.preset("temtads-2x2").replace(sampling=GATES)
AT = (0.05, -0.1, -0.3)
POLE = em.Poles([1e3], [1e-4])
BALL = em.Sphere(0.04, "aluminium", AT)
NEIGHBOUR = em.Dipole([POLE] * 3, (0.2, 0, -0.3))
BODIES = [
    BALL,
    em.Spheroid(0.08, 0.08, "aluminium", AT),
    em.Fragment("plate", 0.08, 0.04, 0.005, "aluminium", AT),
    em.Dipole([POLE] * 3, AT),
]
COILS = [
    em.CircularCoil(0.2),
    em.RectangularCoil(0.3),
    em.PointCoil(1),
    em.PolygonCoil(np.eye(3)),
    em.CompositeCoil([em.CircularCoil(0.2), em.PointCoil(1)]),
]


def by_class(models):
    return pytest.mark.parametrize("model", models, ids=lambda model: type(model).__name__)


def overriding(model, name, change=lambda value: 2 * value):
    """`model` as one of a subclass that passes the result of its method or property through `change`."""
    base = type(model)
    if callable(inherited := getattr(base, name)):

        def member(self, *values):
            return change(inherited(self, *values))
    else:
        member = property(lambda self: change(getattr(model, name)))
    mixin = type("Mixin", (), {name: member})
    return type("Own", (mixin, base), {})(**model.arguments())


def refused(name, way):
    return pytest.raises(em.InputError, match=f"Own overrides `{name}`.*{way}")


class Bare(em.Body, kind="test_bare"):
    def principal(self, sampling):
        return [[size * 1e-3 / time for time in sampling.values] for size in (0.5, 0.2, 0.1)]


class Named(em.Body, kind="test_named"):
    def __init__(self, size: float = 1, position=(0, 0, 0), axis=(0, 0, 1), roll=0, name=""):
        super().__init__(position, axis, roll, name)
        self.size = size

    def principal(self, sampling):
        return self.size * np.array(Bare().principal(sampling))


class Passing(Named, kind="test_passing"):
    def __init__(self, half: float = 0.5, **place):
        self.half = half
        super().__init__(**place)


PLACE = {"position": AT, "axis": (1, 2, 2), "roll": 0.4, "name": "mine"}
OWN = [cls(**PLACE) for cls in (Bare, Named, Passing)]
TWIN = em.Dipole([em.PowerLaw(size, 1) for size in (0.5, 0.2, 0.1)], **PLACE)


@by_class(OWN)
def test_a_body_is_simulated_as_the_dipole_with_its_curves(model):
    twin = em.Scene(ARRAY, TWIN)
    for response in ("dipole", "full"):
        np.testing.assert_allclose(em.Scene(ARRAY, model, response=response).predict(), twin.predict())
    scene = twin.replace(target=model)
    np.testing.assert_allclose(em.covariance(scene).position_sigma, em.covariance(twin).position_sigma)
    np.testing.assert_allclose(em.Library.from_targets(GATES, [model]).items["mine"], TWIN.principal(GATES))
    np.testing.assert_allclose(em.invert(scene.measure()).positions, [AT], atol=0.005)


@by_class(OWN)
def test_a_body_is_copied_stored_and_named_in_a_scenario(model, tmp_path):
    write_record(tmp_path / "body.h5", model.kind, to_record(model))
    assert from_record(read_record(tmp_path / "body.h5")) == model == pickle.loads(pickle.dumps(model))
    assert model.replace(position=(0, 0, -1)) == type(model)(**PLACE | {"position": (0, 0, -1)})
    (tmp_path / "own.toml").write_text(
        f'[array]\npreset = "mpv"\n[[target]]\nkind = "{model.kind}"\nposition = [0, 0, -1]\nroll_deg = 90\n'
    )
    (loaded,) = em.load_scenario(tmp_path / "own.toml").scene.target.members
    assert loaded == type(model)(position=(0, 0, -1), roll=np.pi / 2)


def test_a_body_is_in_studies_and_their_reports(tmp_path, monkeypatch):
    monkeypatch.setenv("EMILAB_RENDERER", "matplotlib")
    scene = em.Scene(ARRAY, OWN[0])
    for study in (em.InversionStudy(scene), em.ResolutionStudy(scene)):
        study.run(1).save(tmp_path / study.kind)
        assert "mine" in (tmp_path / study.kind / "report.html").read_text(encoding="utf-8")
    assert "mine" in OWN[0]._repr_html_()


def test_a_scripts_own_body_reaches_the_workers(tmp_path):
    (tmp_path / "script.py").write_text("""
import numpy as np
import emilab as em

class Own(em.Body, kind="own"):
    def principal(self, sampling):
        return np.outer([5, 2, 1], 1e-4 / sampling.values)

if __name__ == "__main__":
    array = em.SensorArray.preset("temtads-2x2").replace(sampling=em.TimeGates([1e-3]))
    assert list(em.Runner(2).map(lambda z: em.Scene(array, Own((0, 0, z))).predict().max(), [-1, -2])) == [
        em.Scene(array, Own((0, 0, z))).predict().max() for z in (-1, -2)
    ]
""")
    subprocess.run([sys.executable, tmp_path / "script.py"], check=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [(lambda p: p.T, r"shape \(3, gates\)"), (lambda p: p * np.nan, "finite"), (lambda p: 1j * p, "real")],
)
def test_a_wrong_principal_is_named(change, message):
    array = ARRAY.replace(sampling=em.TimeGates([1e-3, 2e-3]))
    with pytest.raises(em.InputError, match=f"Own.principal must .*{message}"):
        em.Scene(array, overriding(TWIN, "principal", change)).predict()


def test_an_unfinished_target_is_told_the_way():
    class Plain(em.Target):
        def principal(self, sampling):
            return np.ones((3, len(sampling)))

    class Alone(Plain):
        members = property(lambda self: (self,))

    class Forgetful(Bare):
        def __init__(self, size):
            self.size = size

    class Twice(Bare):
        def __init__(self, position):
            self.position = position
            super().__init__(position)

    for use in (
        lambda: em.Scene(ARRAY, Plain()),
        lambda: Plain(position=AT),
        lambda: em.Scene(ARRAY, Alone()),
    ):
        with pytest.raises(TypeError, match="subclass Body"):
            use()
    with pytest.raises(TypeError, match=r"must call super\(\).__init__"):
        Forgetful(1)
    with pytest.raises(AttributeError, match="sets `position` once"):
        Twice(AT)
    with pytest.raises(TypeError, match="principal"):
        em.Scene(ARRAY, em.Body(AT)).predict()
    with pytest.raises(em.InputError, match="Subclass Dipole"):
        em.Scene(ARRAY, em.MultiTarget([OWN[0], NEIGHBOUR], coupled=True)).predict()
    assert len(em.Library.from_targets(GATES, [Plain()])) == 1


def test_a_plain_target_with_members_is_their_sum():
    class Pair(em.Target):
        members = (BALL, NEIGHBOUR)

    np.testing.assert_allclose(em.Scene(ARRAY, Pair()).predict(), em.Scene(ARRAY, Pair.members).predict())


@by_class(BODIES)
def test_a_built_in_bodys_own_principal_is_honoured_or_refused(model):
    own, plain = overriding(model, "principal"), em.Scene(ARRAY, model).predict()
    np.testing.assert_allclose(em.Scene(ARRAY, own).predict(), 2 * plain)
    if isinstance(model, em.Dipole | em.Fragment):
        np.testing.assert_allclose(em.Scene(ARRAY, own, response="full").predict(), 2 * plain)
    else:
        with refused("principal", "response='dipole'"):
            em.Scene(ARRAY, own, response="full").predict()
    with refused("principal", "Poles"):
        em.Scene(ARRAY, em.MultiTarget([own, NEIGHBOUR], coupled=True)).predict()


@by_class(BODIES[1:3])
def test_a_bodys_own_poles_are_honoured(model):
    own = overriding(model, "poles", lambda laws: [POLE] * len(laws))
    for coupled in (False, True):
        ours, twin = (em.MultiTarget([body, NEIGHBOUR], coupled) for body in (own, BODIES[3]))
        np.testing.assert_allclose(em.Scene(ARRAY, ours).predict(), em.Scene(ARRAY, twin).predict())
    if isinstance(model, em.Spheroid):
        with refused("poles", "response='dipole'"):
            em.Scene(ARRAY, own, response="full").predict()


def test_what_a_simulation_does_not_ask_a_target_is_refused():
    with refused("tensor", "`principal`"):
        em.Scene(ARRAY, [overriding(BALL, "tensor"), NEIGHBOUR])
    with refused("tensor", "`principal`"):
        em.Library.from_targets(GATES, [overriding(BALL, "tensor")])
    for name in ("principal", "positions"):
        with refused(name, "Body"):
            em.Scene(ARRAY, [overriding(em.MultiTarget([BALL]), name), NEIGHBOUR])


def test_a_laws_own_sample_is_honoured_but_not_coupled():
    body = em.Dipole([overriding(POLE, "sample")] * 3, AT)
    np.testing.assert_allclose(em.Scene(ARRAY, body).predict(), 2 * em.Scene(ARRAY, BODIES[3]).predict())
    with refused("sample", "plain Poles"):
        em.Scene(ARRAY, em.MultiTarget([body, NEIGHBOUR], coupled=True)).predict()


def test_a_law_without_a_constructor_is_stored():
    class Flat(em.DecayLaw, kind="test_flat"):
        def sample(self, sampling):
            return np.ones(len(sampling))

    body = em.Dipole([Flat()] * 3)
    assert from_record(to_record(body)) == body


@by_class(COILS)
@pytest.mark.parametrize("name", ["field", "gradient", "moment"])
def test_a_coils_own_field_is_refused_unless_it_is_that_of_its_elements(model, name):
    with refused(name, "`elements`"):
        overriding(model, name, lambda value: 1.001 * value)
    same = em.CompositeCoil([overriding(model, name, lambda value: value)])
    np.testing.assert_array_equal(same.field(AT), model.field(AT))


def test_a_coil_with_only_a_field_is_told_to_give_elements():
    class Uniform(em.Coil):
        def field(self, points):
            return np.ones(np.shape(points))

    with pytest.raises(TypeError, match="`elements`"):
        Uniform()


def test_a_coils_own_elements_and_moves_are_honoured_in_a_composite():
    gain = np.r_[np.ones(7), 2]
    own = em.CompositeCoil([overriding(em.CircularCoil(0.2), "elements", lambda e: (e[0] * gain, e[1]))])
    assert own.field((0, 0, 0))[2] == pytest.approx(2 / (2 * 0.2))
    upright = overriding(em.PointCoil(1), "moved", lambda coil: coil.replace(normal=(0, 0, 1)))
    assert em.CompositeCoil([upright]).moved(rotation=np.eye(3)[[1, 2, 0]]).normal.tolist() == [0, 0, 1]
    with refused("moved", "built-in coils"):
        em.DesignStudy(ARRAY.replace(receivers=upright), free=["directions"])


def test_gates_and_poses_are_those_given_to_the_constructor():
    with pytest.raises(TypeError, match="must subclass TimeGates or Frequencies"):
        type("Own", (em.Sampling,), {})
    with refused("edges", "`widths`"):
        overriding(GATES, "edges")
    with refused("channels", "`pairs`"):
        overriding(ARRAY, "channels")
    with refused("place", "`positions`"):
        overriding(em.Sites((0, 0, 1)), "place")
    with refused("rotations", "`positions`"):
        overriding(em.Sites((0, 0, 1)), "rotations", lambda turn: turn.from_rotvec([[0, 0, 1]]))


def test_a_samplings_own_response_is_honoured_where_there_are_poles():
    pulse = overriding(em.Waveform.step(), "excitation")
    for gates in (overriding(GATES, "pole_response"), GATES.replace(waveform=pulse)):
        for body in BODIES:
            np.testing.assert_allclose(body.principal(gates), 2 * body.principal(GATES))
    with refused("pole_response", "Poles"):
        TWIN.principal(overriding(GATES, "pole_response"))
    with refused("pole_response", "Spheroid"):
        BALL.principal(overriding(em.Frequencies([1e3]), "pole_response"))


def test_a_noises_own_sigma_is_drawn_and_propagated():
    plain = em.Scene(ARRAY, TWIN, noise=em.Noise(2e-9))
    own = plain.replace(noise=overriding(em.Noise(1e-9), "sigma"))
    np.testing.assert_allclose(own.measure(1).data, plain.measure(1).data, rtol=1e-12)
    np.testing.assert_allclose(em.covariance(own).position_sigma, em.covariance(plain).position_sigma)
    with refused("sigma", "`floor`"):
        em.LayoutObjective()(ARRAY, noise=own.noise)
    with refused("sigma", "`relative`"):
        em.covariance(plain.replace(noise=overriding(em.Noise(1e-9, 0.01), "sigma")))


def test_a_scenes_own_prediction_is_measured():
    plain = em.Scene(ARRAY, TWIN, noise=em.Noise(0))
    np.testing.assert_allclose(overriding(plain, "predict").measure().data, 2 * plain.predict())
    with refused("predict", "MonteCarloStudy"):
        em.covariance(overriding(plain, "predict"))
    with refused("jacobian", "MonteCarloStudy"):
        em.covariance(overriding(plain, "jacobian", lambda own: own._replace(position=0 * own.position)))
    with refused("record", "MonteCarloStudy"):
        em.covariance(plain.replace(positioning=overriding(em.PositioningError(0.01), "record")))
    with refused("__call__", "evolve"):
        em.DesignStudy(ARRAY, objective=overriding(em.LayoutObjective(), "__call__"))


def test_clutters_own_pieces_are_simulated():
    plain = em.Clutter(2)
    twice = overriding(plain, "pieces", lambda own: own._make(np.concatenate([part, part]) for part in own))
    np.testing.assert_allclose(twice.predict(ARRAY), 2 * plain.predict(ARRAY), atol=1e-20)


@pytest.fixture(scope="module")
def gradiometer():
    names = {"__name__": "manual"}
    example = next(
        block for block in blocks(DOCS / "contributing.md", "python") if "class Gradiometer" in block
    )
    exec(example, names)
    return names["Gradiometer"]


class Square(em.Coil):
    """It has neither turns nor a roll, and its one length has a name of its own."""

    def __init__(self, side, center=(0, 0, 0), normal=(0, 0, 1)):
        loop = em.RectangularCoil(side, center, normal)
        self.side, self.center, self.normal = side, loop.center, loop.normal

    def elements(self):
        return em.RectangularCoil(self.side, self.center, self.normal).elements()

    def wires(self):
        return em.RectangularCoil(self.side, self.center, self.normal).wires()


def test_a_design_builds_the_coils_that_it_scored(gradiometer):
    own = [gradiometer(0.3, 0.2), Square(0.4, normal=(1, 2, 3)), em.CompositeCoil([gradiometer(0.2, 0.1)])]
    array = em.SensorArray(own, [gradiometer(0.05, 0.1, (0.1, 0, 0)), Square(0.1, normal=(1, 1, 1))], GATES)
    for free in (FREE, FREE[:5]):
        variables = Variables(array, em.Sites((0, 0, 0.2)), free, em.Constraints())
        point = np.random.default_rng(0).uniform(variables.low, variables.high)
        built, _ = variables.build(point)
        np.testing.assert_allclose(
            built.wiring.elements, variables.layouts(point[None]).elements[0], atol=1e-9
        )
    assert isinstance(built.receivers[0], gradiometer)
    # On its axis the enlarged gradiometer is two circles, each of its old moment.
    scale, first = point[variables.slices["transmitter_size"]][0], built.transmitters[0].coils[0]
    loops = [(0.3 * scale) ** 2 / (2 * ((0.3 * scale) ** 2 + z**2) ** 1.5) for z in (1, 1 + 0.2 * scale)]
    expected = (loops[0] - loops[1]) / scale**2
    assert built.transmitters[0].field(first.center - (0, 0, 1))[2] == pytest.approx(expected)


@pytest.mark.parametrize("free", ["transmitter_size", "transmitter_position"])
def test_the_manuals_gradiometer_is_designed(gradiometer, free):
    array = em.SensorArray(
        gradiometer(0.4, 0.3), gradiometer(0.1, 0.3, (0.1, 0.05, 0)), GATES, noise_floor=1e-9
    )
    sites = em.Sites.grid((4, 4), 0.4, (0, 0, 0.2))
    result = em.DesignStudy(array, sites=sites, free=[free], restarts=1).run(1)
    assert result.phi < result.start_phi
    assert result.phi == pytest.approx(result.restarts.min())
