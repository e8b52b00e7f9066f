"""Hypothesis strategies. They draw round values, so that a failing example is easy to read.

Coils stay within 0.6 m of z = 0 and `points` lie 0.8 m or more below it, so no point meets a wire.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from emilab.base import checks
from emilab.sensors.array import SensorArray
from emilab.sensors.coils import CircularCoil, Coil, CompositeCoil, PointCoil, PolygonCoil, RectangularCoil
from emilab.sensors.layouts import coil_cube, coil_grid
from emilab.sensors.sampling import Frequencies, TimeGates
from emilab.simulation.scene import Scene
from emilab.soundings.sounding import Sounding
from emilab.study.kit import recipe, scope
from emilab.targets.decay import DecayLaw, Poles, PowerLaw, Tabulated
from emilab.targets.materials import METALS
from emilab.targets.sphere import Sphere
from emilab.targets.target import Body, Dipole

try:
    from hypothesis import reject
    from hypothesis import strategies as st
    from hypothesis.strategies import SearchStrategy
except ImportError as error:
    raise ModuleNotFoundError(
        "emilab.testing's strategies need Hypothesis: pip install hypothesis, or emilab's extra 'test'",
        name="hypothesis",
    ) from error

Vector = tuple[float, float, float]


def hundredths(low: float, high: float) -> SearchStrategy[float]:
    """Numbers from `low` to `high` in steps of 0.01: for lengths, whole centimetres."""
    return st.integers(round(100 * low), round(100 * high)).map(lambda n: n / 100)


def directions() -> SearchStrategy[Vector]:
    """Vectors of small whole numbers, never zero. They shrink to +z."""
    part = st.integers(-3, 3)
    return st.tuples(part, part, part).map(lambda vector: vector if any(vector) else (0, 0, 1))


def rotations() -> SearchStrategy[Rotation]:
    """Rotations by multiples of 15° about z, y and x."""
    angle = st.integers(-12, 12).map(lambda n: 15 * n)
    return st.tuples(angle, angle, angle).map(lambda angles: Rotation.from_euler("ZYX", angles, degrees=True))


def points(reach: float = 1.0, shallowest: float = 0.8, deepest: float = 1.5) -> SearchStrategy[Vector]:
    """Points below z = 0, with x and y within ± `reach`. All are in metres."""
    across = hundredths(-reach, reach)
    return st.tuples(across, across, hundredths(shallowest, deepest).map(lambda depth: -depth))


_CENTERS = st.tuples(hundredths(-0.5, 0.5), hundredths(-0.5, 0.5), hundredths(-0.1, 0.1))
_TURNS = st.sampled_from([1, 2, 10, -1])


def _polygon(corners: list[tuple[float, float]], center: Vector, turns: int) -> PolygonCoil:
    radii, heights = np.transpose(corners)
    angles = 2 * np.pi * np.arange(len(corners)) / len(corners)
    vertices = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
    return PolygonCoil(np.round(vertices + center, 2), turns)


def coils(kind: type[Coil] = Coil) -> SearchStrategy[Coil]:
    """Coils of one class, or by default of any."""
    side = hundredths(0.05, 0.7)
    corners = st.lists(st.tuples(hundredths(0.1, 0.5), hundredths(-0.2, 0.2)), min_size=3, max_size=6)
    kinds: dict[type[Coil], SearchStrategy[Coil]] = {
        RectangularCoil: st.builds(
            RectangularCoil, st.tuples(side, side), _CENTERS, directions(), _TURNS, hundredths(-3, 3)
        ),
        CircularCoil: st.builds(CircularCoil, hundredths(0.05, 0.5), _CENTERS, directions(), _TURNS),
        PointCoil: st.builds(PointCoil, hundredths(0.01, 1), _CENTERS, directions()),
        PolygonCoil: st.builds(_polygon, corners, _CENTERS, _TURNS),
    }
    # Parts at one place could cancel exactly, which leaves no coil at all.
    parts = st.lists(
        st.one_of(*kinds.values()), min_size=1, max_size=3, unique_by=lambda coil: tuple(coil.center)
    )
    kinds[CompositeCoil] = st.builds(CompositeCoil, parts)
    return st.one_of(*kinds.values()) if kind is Coil else kinds[kind]


def poles() -> SearchStrategy[Poles]:
    """One to three poles, with time constants from 0.2 to 10 ms and amplitudes from 10 to 1000 cm³."""
    pole = st.tuples(st.sampled_from([1000, 100, 300, 5000]), st.sampled_from([1e-4, 1e-5, 3e-4, 1e-3]))
    return st.lists(pole, min_size=1, max_size=3).map(lambda pairs: Poles(*np.transpose(pairs)))


def decay_laws() -> SearchStrategy[DecayLaw]:
    """Laws of every class, each defined for time gates from 1 µs to 1 s."""
    size = hundredths(0.01, 1)
    power_laws = st.builds(PowerLaw, size, hundredths(0.3, 1.5), st.sampled_from([None, 0.003, 0.01]))
    tables = size.map(lambda value: Tabulated([1e-6, 1e-3, 1], [100 * value, value, 1e-6 * value]))
    return st.one_of(poles(), power_laws, tables)


def dipoles(
    positions: SearchStrategy[Vector] | None = None, laws: SearchStrategy[DecayLaw] | None = None
) -> SearchStrategy[Dipole]:
    """Dipoles in any orientation. The default laws are poles, which serve time gates and frequencies."""
    law = poles() if laws is None else laws
    at = points() if positions is None else positions
    return st.builds(Dipole, st.tuples(law, law, law), at, directions(), hundredths(-3, 3))


def spheres(positions: SearchStrategy[Vector] | None = None) -> SearchStrategy[Sphere]:
    """Spheres of the named metals, 2 to 10 cm in radius."""
    at = points() if positions is None else positions
    return st.builds(Sphere, hundredths(0.02, 0.1), st.sampled_from(list(METALS)), at)


def targets(positions: SearchStrategy[Vector] | None = None) -> SearchStrategy[Body]:
    """Single objects that serve time gates and frequencies."""
    return st.one_of(dipoles(positions), spheres(positions))


def _grid_array(
    shape: tuple[int, int], spacing: float, cubes: bool, timed: bool, height: float
) -> SensorArray:
    receiver = coil_cube(0.08, turns=100) if cubes else RectangularCoil(0.2, turns=20)
    return SensorArray(
        coil_grid(RectangularCoil(0.3, turns=20), shape, spacing),
        coil_grid(receiver, shape, spacing),
        TimeGates([1e-4, 3e-4, 1e-3, 3e-3]) if timed else Frequencies([100, 300, 1000, 3000]),
        height=height,
        noise_floor=1e-8 if timed else 1e-12,
    )


def arrays() -> SearchStrategy[SensorArray]:
    """Grids of 2 x 2 to 3 x 3 loops, with flat or three-axis receivers and four gates or frequencies."""
    side, flag = st.integers(2, 3), st.sampled_from([True, False])
    return st.builds(
        _grid_array, st.tuples(side, side), hundredths(0.3, 0.5), flag, flag, hundredths(0.1, 0.3)
    )


def scenes(
    arrays: scope.Arrays | SearchStrategy[SensorArray] = scope.ARRAYS,
    objects: int | Iterable[int] = (1, 2, 3),
    vary: str | Iterable[str] = tuple(scope.VARIATIONS),
    resolution: float | None = 0.002,
    *,
    separation: ArrayLike | None = None,
    depth: ArrayLike | None = None,
    snr: ArrayLike | None = None,
) -> SearchStrategy[Scene]:
    """Scenes of dipoles whose positions the covariance resolves to `resolution` metres, rms.

    `arrays` are presets' names, arrays or a strategy, and `objects` the counts to draw from. `vary` names
    the ways in which a scene may depart from the array at its usual site. With `resolution=None`
    scenes have the array's own noise, and may not be resolved at all.

    Each of the rest is one number or a range (low, high). `separation` is the distance in metres across the
    ground from each object to the one before, and `depth` that of every object. `snr` is the weakest
    object's root sum of squares in standard deviations: it sets the noise, in place of `resolution`.
    """
    instruments = (
        arrays if isinstance(arrays, SearchStrategy) else st.sampled_from(scope.checked_arrays(arrays))
    )
    counts = scope.checked_counts(objects)
    names = scope.checked_names("variation", vary, scope.VARIATIONS | scope.FIELD)
    asked = scope.Asked(
        scope.offered("separation", separation, or_zero=True),
        scope.offered("depth", depth),
        scope.offered("snr", snr),
    )
    limit = None if resolution is None else checks.positive("resolution", resolution)

    @st.composite
    def scene(draw: st.DrawFn) -> Scene:
        def choose(_: str, options: Sequence[Any]) -> Any:
            return options[draw(st.integers(0, len(options) - 1))]

        array, count = draw(instruments), choose("objects", counts)
        return recipe.compose(choose, array, count, names, limit, asked) or reject()

    return scene()


def soundings(of: SearchStrategy[Scene] | None = None) -> SearchStrategy[Sounding]:
    """Noisy soundings `of` some scenes, by default `scenes()`. For the truth, measure a scene yourself."""
    return st.builds(Scene.measure, scenes() if of is None else of, st.integers(0, 999))
