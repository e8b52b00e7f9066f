import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import emilab as em
from emilab.design.objective import Scorer
from emilab.design.variables import FREE, Variables
from studies.papers.published_layouts import published


def test_all_published_layouts_score_as_published(shared):
    designs = published(shared / "reference" / "smith_morrison_2004.toml")
    assert len(designs) == 14
    for name, (array, sites, objects, phi) in designs.items():
        assert em.LayoutObjective(objects)(array, sites) == pytest.approx(phi, rel=1e-3), name


MIXED = em.SensorArray(
    [
        em.CircularCoil(0.4, turns=10),
        em.RectangularCoil((0.5, 0.4), (0, 0, 0.2), (1, 0, 0), 10),
        em.PointCoil(2, (0.1, 0, 0), (0, 1, 0)),
    ],
    [
        *em.coil_cube(0.1, (0.2, 0.1, 0.05)),
        em.CircularCoil(0.05, (-0.2, 0.2, 0)),
        em.PointCoil(0.01, (0, -0.3, 0), (1, 0, 1)),
    ],
    em.TimeGates([1e-4, 1e-3]),
    current=3,
    height=0.2,
    noise_floor=1e-9,
    noise_exponent=-0.5,
    noise_tilt=2,
)
SITES = em.Sites.grid((3, 2), (0.3, 0.4), (5, 7, 0.2), heading=0.6)
WRONG = em.PositioningError((0.01, 0.02, 0.005), 0.01, position_drift=0.01, attitude_drift=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"objects": "elongate", "gate": 1},
        {"objects": (3, 2, 1), "orientations": "worst", "steps": 3},
        {"separation": (0.3, 0, 0.1), "depths": (0.3, 0.8)},
        {"objects": (0.3, 0.1, 0.1), "positioning": WRONG},
        {
            "objects": (0.3, 0.1, 0.1),
            "positioning": em.PositioningError(0.01, 0.01),
            "separation": (0, 0.3, 0),
        },
    ],
)
def test_the_population_kernel_agrees_with_the_general_covariance(options):
    objective = em.LayoutObjective(**options)
    squares = 3 * np.square(objective.linearised(MIXED, SITES).uncertainty[..., 0]).mean(axis=2)
    squares = (squares * (objective.control_depths / objective.depths[1]) ** -7).mean(axis=1)
    expected = np.sqrt(squares.max() if "orientations" in options else squares.mean())
    assert objective(MIXED, SITES) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("free", [FREE[:5], FREE])
@pytest.mark.parametrize("symmetry", [None, "pairs", "mirror_y"])
def test_a_population_scores_as_the_arrays_built_from_it(symmetry, free):
    objective, variables = (
        em.LayoutObjective("elongate"),
        Variables(MIXED, SITES, free, em.Constraints(symmetry=symmetry)),
    )
    points = np.random.default_rng(0).uniform(variables.low, variables.high, (15, len(variables.low)))
    built = [variables.build(point) for point in points]
    scores = Scorer(objective, MIXED, SITES)(variables.layouts(points))
    np.testing.assert_allclose(scores, [objective(*layout) for layout in built], rtol=1e-7)
    for new, old in zip(built[0][0].transmitters, MIXED.transmitters, strict=True):
        assert np.allclose(new.moment, old.moment, atol=1e-12) == ("transmitter_tilt" not in free)


def test_a_count_of_orientations_gives_the_mean_over_directions():
    array = em.SensorArray.preset("metalmapper")
    objective = em.LayoutObjective((3, 1, 0.2), depths=(0.4, 0.8), steps=1, orientations=300)
    body = em.Dipole([em.Poles([1], [size]) for size in (3, 1, 0.2)], (0, 0, array.height - 0.6))
    axes = Rotation.random(4000, 0).as_matrix()[:, None]
    found = em.covariance(em.Scene(array, body), "tensor", 0, axes=axes).uncertainty
    assert objective(array) == pytest.approx(np.sqrt(3 * np.mean(found**2) * 0.75**-7), rel=0.01)


def test_coincident_receivers_score_infinite():
    assert em.LayoutObjective()(*em.family("standalone", [em.PointCoil(1, (0.2, 0.1, 0))] * 5)) == np.inf
