"""Coils of thin wire, with their exact fields."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from emilab.base import checks, units
from emilab.base.arrays import Floats, Ints
from emilab.base.displayed import Displayed
from emilab.base.errors import InputError
from emilab.base.limits import MOST_WIRE_PIECES, check_size
from emilab.base.model import Model
from emilab.base.orientation import frame, roll_of
from emilab.base.overrides import check_override, overrides
from emilab.kernels.fields import CIRCLE, POINT, SEGMENT, Wiring, fields

ORIGIN, UP = (0.0, 0.0, 0.0), (0.0, 0.0, 1.0)
_FROM_ELEMENTS = (
    "fields are computed from a coil's `elements`. Override that, and return the `elements()` of "
    "built-in coils: a PolygonCoil follows any wire, a CompositeCoil joins coils, and `turns` sets a gain"
)
#: An override of the field is tried this many metres from the coil: from inside a receiver to out of range.
_TRIAL_DISTANCES = np.geomspace(0.01, 30, 500)
#: A loop is closed when the gap that is left is rounding error: this fraction of its last wire.
_CLOSED = 1e-9


class Coil(Displayed, Model):
    """A closed winding. By reciprocity the same field describes it as transmitter and as receiver.

    A subclass sets `center` and `normal`, and gives `elements` and `wires`. Its `field`, `gradient` and
    `moment` follow from the elements, and an override that departs from them is refused.
    """

    #: The coil's middle in metres, and the unit direction of its moment for positive turns.
    center: Floats
    normal: Floats

    def __init__(self) -> None:
        super().__init__()

    def _check_built(self) -> None:
        for name in ("field", "gradient"):
            if overrides(self, Coil, name):
                directions = Rotation.random(len(_TRIAL_DISTANCES), 0).apply(UP)
                points = getattr(self, "center", 0) + _TRIAL_DISTANCES[:, None] * directions
                check_override(self, Coil, name, points, remedy=_FROM_ELEMENTS)
        check_override(self, Coil, "moment", remedy=_FROM_ELEMENTS)

    def field(self, points: ArrayLike) -> Floats:
        """H per ampere in 1/m, turns included, at `points` (..., 3). On the wire itself it is NaN."""
        at = checks.floats("points", points, (..., 3))
        return fields(self._wiring, at.reshape(-1, 3))[0].T.reshape(at.shape)

    def gradient(self, points: ArrayLike) -> Floats:
        """The field's gradient (..., 3, 3) in 1/m², with [..., i, j] = dh_i/dx_j."""
        at = checks.floats("points", points, (..., 3))
        return fields(self._wiring, at.reshape(-1, 3), gradient=True)[0, 3:].T.reshape(*at.shape, 3)

    def moved(self, offset: ArrayLike = ORIGIN, rotation: Rotation | ArrayLike | None = None) -> Self:
        """A copy turned about the origin by a SciPy `Rotation` or its matrix, then shifted by `offset`."""
        given = rotation.as_matrix() if isinstance(rotation, Rotation) else rotation
        matrix = np.eye(3) if given is None else checks.floats("rotation", given, (3, 3))
        if abs(matrix @ matrix.T - np.eye(3)).max() > 1e-6 or np.linalg.det(matrix) < 0:
            raise InputError("rotation must be a SciPy Rotation, or a rotation matrix")
        return self._moved(checks.floats("offset", offset, (3,)), matrix)

    def wires(self) -> list[Floats]:
        """Closed paths (n, 3) that trace the winding, for drawing. A point coil has none."""
        return []

    def elements(self) -> tuple[Floats, Ints]:
        """The coil's rows and kinds in a `Wiring` table."""
        raise TypeError(f"Coil is a base class, and {_FROM_ELEMENTS}")

    @cached_property
    def moment(self) -> Floats:
        """Area times turns, as a vector in m²: the dipole moment per ampere."""
        rows, kinds = self.elements()
        points, vectors, radii, weights = rows[:, :3] - rows[0, :3], rows[:, 3:6], rows[:, 6:7], rows[:, 7]
        kind = kinds[:, None]
        areas = np.where(kind == CIRCLE, np.pi * radii**2, 1) * vectors
        moment = weights @ np.where(kind == SEGMENT, np.cross(points, vectors) / 2, areas)
        moment.flags.writeable = False
        return moment

    @cached_property
    def pieces(self) -> int:
        """The number of straight or round pieces of wire."""
        return len(self.elements()[1])

    @cached_property
    def width(self) -> float:
        """The greatest extent of one loop along x, y or z, in metres; 0 for a point coil."""
        return float(max((np.ptp(wire, axis=0).max() for wire in self.wires()), default=0))

    def _moved(self, offset: Floats, rotation: Floats) -> Self:
        return self.replace(center=rotation @ self.center + offset, normal=rotation @ self.normal)

    @cached_property
    def _wiring(self) -> Wiring:
        return wiring([self])


def wiring(coils: Sequence[Coil]) -> Wiring:
    """The kernels' table for several coils."""
    rows, kinds = zip(*(coil.elements() for coil in coils), strict=True)
    return Wiring(np.concatenate(rows), np.concatenate(kinds), np.cumsum([0, *map(len, kinds)]))


def _turns(turns: float, name: str, width: float) -> float:
    """The checked `turns` of a coil, whose `width` the argument called `name` sets."""
    if checks.number("turns", turns) == 0:
        raise InputError("turns must not be zero")
    checks.positive("turns", abs(turns))
    if width >= units.COIL_WIDTH and abs(turns) >= units.LOOP_TURNS:
        units.doubt_length(f"{name}: a coil of {turns:g} turns has a width of", width)
    return float(turns)


def _segments(vertices: Floats, turns: float) -> tuple[Floats, Ints]:
    runs = np.roll(vertices, -1, axis=0) - vertices
    rows = np.column_stack([vertices, runs, np.tile([0, turns], (len(runs), 1))])[runs.any(axis=1)]
    return rows, np.full(len(rows), SEGMENT)


class RectangularCoil(Coil, kind="rectangular"):
    """A rectangle with sides `size` in metres (one number for a square), the first along the first
    transverse axis of `normal` and `roll`. Negative `turns` reverse the winding."""

    size: Floats

    def __init__(
        self,
        size: ArrayLike,
        center: ArrayLike = ORIGIN,
        normal: ArrayLike = UP,
        turns: float = 1,
        roll: float = 0,
    ) -> None:
        self.size = checks.each("size", size, 2)
        self.center = checks.floats("center", center, (3,))
        self.normal = checks.direction("normal", normal)
        self.turns = _turns(turns, "size", self.size.max())
        self.roll = checks.number("roll", roll)
        if self.size.min() < 1e-12 * max(self.size.max(), abs(self.center).max()):
            raise InputError("size is lost in rounding beside the coil's other side or its center")

    @property
    def vertices(self) -> Floats:
        """The corners (4, 3), anticlockwise about the normal."""
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * self.size / 2
        return self.center + corners @ frame(self.normal, self.roll)[:, :2].T

    def elements(self) -> tuple[Floats, Ints]:
        return _segments(self.vertices, self.turns)

    def wires(self) -> list[Floats]:
        return [self.vertices[[0, 1, 2, 3, 0]]]

    def _moved(self, offset: Floats, rotation: Floats) -> Self:
        first, _, normal = (rotation @ frame(self.normal, self.roll)).T
        return self.replace(
            center=rotation @ self.center + offset, normal=normal, roll=roll_of(normal, first)
        )


class CircularCoil(Coil, kind="circular"):
    """A circle of `radius` metres, wound anticlockwise about `normal`. Negative `turns` reverse it."""

    def __init__(
        self, radius: float, center: ArrayLike = ORIGIN, normal: ArrayLike = UP, turns: float = 1
    ) -> None:
        self.radius = checks.positive("radius", radius)
        self.center = checks.floats("center", center, (3,))
        self.normal = checks.direction("normal", normal)
        self.turns = _turns(turns, "radius", 2 * self.radius)

    def elements(self) -> tuple[Floats, Ints]:
        return np.array([[*self.center, *self.normal, self.radius, self.turns]]), np.array([CIRCLE])

    def wires(self) -> list[Floats]:
        angles = np.linspace(0, 2 * np.pi, 73)
        circle = self.radius * np.column_stack([np.cos(angles), np.sin(angles)])
        return [self.center + circle @ frame(self.normal)[:, :2].T]


class PointCoil(Coil, kind="point"):
    """A coil small enough to be a dipole. `area` is in m², turns included."""

    def __init__(self, area: float, center: ArrayLike = ORIGIN, normal: ArrayLike = UP) -> None:
        self.area = checks.positive("area", area)
        self.center = checks.floats("center", center, (3,))
        self.normal = checks.direction("normal", normal)

    def elements(self) -> tuple[Floats, Ints]:
        return np.array([[*self.center, *self.normal, 0, self.area]]), np.array([POINT])


class PolygonCoil(Coil, kind="polygon"):
    """Straight wires through `vertices` (n, 3), closed implicitly. It need not be flat."""

    def __init__(self, vertices: ArrayLike, turns: float = 1) -> None:
        self.vertices = checks.floats("vertices", vertices, (None, 3))
        check_size("vertices", len(self.vertices), most=MOST_WIRE_PIECES)
        corners = np.unique(self.vertices, axis=0)
        if len(corners) < 3 or np.linalg.matrix_rank(corners - corners[0]) < 2:
            raise InputError("vertices must hold at least three points that are not on one line")
        checks.positive("vertices: their extent", self.width)
        self.turns = _turns(turns, "vertices", self.width)
        self.center = corners.mean(axis=0)
        # The lobes of a figure of eight cancel, so its plane has to say which way it faces.
        cancels = np.linalg.norm(self.moment / self.turns) < 1e-9 * np.square(corners - self.center).max()
        facing = np.linalg.svd(corners - self.center, full_matrices=False)[2][2] if cancels else self.moment
        self.normal = facing / np.linalg.norm(facing)

    def elements(self) -> tuple[Floats, Ints]:
        return _segments(self.vertices, self.turns)

    def wires(self) -> list[Floats]:
        return [np.concatenate([self.vertices, self.vertices[:1]])]

    def _moved(self, offset: Floats, rotation: Floats) -> Self:
        return self.replace(vertices=self.vertices @ rotation.T + offset)


class CompositeCoil(Coil, kind="composite"):
    """Several coils in series, such as a transmitter with its bucking coil, or a gradiometer."""

    def __init__(self, coils: Iterable[Coil]) -> None:
        self.coils = checks.instances("coils", coils, Coil, most=MOST_WIRE_PIECES)
        check_size(
            "coils: the pieces of wire", sum(coil.pieces for coil in self.coils), most=MOST_WIRE_PIECES
        )
        self.center = np.mean([coil.center for coil in self.coils], axis=0)
        net = float(np.linalg.norm(self.moment))
        cancels = net <= 1e-9 * np.linalg.norm(self.coils[0].moment)
        self.normal = self.coils[0].normal if cancels else self.moment / net

    def elements(self) -> tuple[Floats, Ints]:
        return wiring(self.coils)[:2]

    def wires(self) -> list[Floats]:
        return [wire for coil in self.coils for wire in coil.wires()]

    def _moved(self, offset: Floats, rotation: Floats) -> Self:
        return self.replace(coils=[coil.moved(offset, rotation) for coil in self.coils])


class FigureEightCoil(CompositeCoil, kind="figure_eight"):
    """A rectangle, placed as a `RectangularCoil` is, and parted across its first side into two lobes of
    `turns` each. The lobe ahead on the first axis is wound about `normal`, and the other against it.

    It has no moment. Below its middle its field lies along the first axis, which `roll` turns.
    """

    size: Floats

    def __init__(
        self,
        size: ArrayLike,
        center: ArrayLike = ORIGIN,
        normal: ArrayLike = UP,
        turns: float = 1,
        roll: float = 0,
    ) -> None:
        whole = RectangularCoil(size, center, normal, turns, roll)
        self.size, self.center, self.normal = whole.size, whole.center, whole.normal
        self.turns, self.roll = whole.turns, whole.roll
        ahead = frame(self.normal, self.roll)[:, 0] * self.size[0] / 4
        lobe = whole.replace(size=self.size / (2, 1))
        self.coils = tuple(
            lobe.replace(center=self.center + way * ahead, turns=way * self.turns) for way in (1, -1)
        )

    def _moved(self, offset: Floats, rotation: Floats) -> Self:
        return self.replace(**RectangularCoil(**self.arguments()).moved(offset, rotation).arguments())


def coil_of(rows: Floats, kinds: Ints) -> Coil:
    """The built-in coil that has these `elements`."""
    parts: list[Coil] = []
    corners: list[Floats] = []
    for row, kind in zip(rows, kinds, strict=True):
        point, vector, radius, weight = row[:3], row[3:6], row[6], row[7]
        if kind == CIRCLE:
            parts.append(CircularCoil(radius, point, vector, weight))
        elif kind == POINT:
            parts.append(PointCoil(abs(weight), point, np.sign(weight) * vector))
        else:
            corners.append(point)
            if np.linalg.norm(point + vector - corners[0]) <= _CLOSED * np.linalg.norm(vector):
                parts.append(PolygonCoil(corners, weight))
                corners = []
    if corners:
        raise InputError("a coil's elements must be closed loops, each with its straight wires in order")
    return parts[0] if len(parts) == 1 else CompositeCoil(parts)
