"""Limits on a layout."""

from typing import Literal

from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.base.model import Model

#: What each symmetry does to x and y.
MIRRORS = {"pairs": (-1, -1), "mirror_x": (-1, 1), "mirror_y": (1, -1)}


class Constraints(Model, kind="constraints"):
    """Limits on a design, in metres in the array's frame.

    Receivers stay in the rectangle `region`, ((x, y) low, (x, y) high), or within `radius` of the origin;
    by default over the transmitters' footprint. They keep `min_spacing` apart. With `symmetry` they come
    in pairs: opposite through the centre, or mirrored by reversing x or y; an odd one is left single.
    `spacing` bounds the step between sites, and `scale` the factor on a transmitter's size or sides.

    Coils never pass through each other. `clearance` is the least gap between a receiver's wire and that of
    a transmitter or another sensor; by default room for the windings. All wires stay within a
    `footprint` (length along x, width along y) about the given array's middle, and within `height` of its
    lowest wire. `power` (W), `mass` (kg) and `pickup` (V) limit those figures of the `data_sheet`.
    """

    def __init__(
        self,
        *,
        region: ArrayLike | None = None,
        radius: float | None = None,
        min_spacing: float = 0,
        symmetry: Literal["pairs", "mirror_x", "mirror_y"] | None = None,
        spacing: ArrayLike = (0.05, 1.0),
        scale: ArrayLike = (0.5, 2.0),
        clearance: float | None = None,
        footprint: ArrayLike | None = None,
        height: float | None = None,
        power: float | None = None,
        mass: float | None = None,
        pickup: float | None = None,
    ) -> None:
        if region is not None and radius is not None:
            raise InputError("give region or radius, not both")
        self.region = None if region is None else _rising("region", checks.floats("region", region, (2, 2)))
        self.radius = None if radius is None else checks.positive("radius", radius)
        self.min_spacing = checks.non_negative("min_spacing", min_spacing)
        self.symmetry = None if symmetry is None else checks.choice("symmetry", symmetry, MIRRORS)
        self.spacing = _rising(
            "spacing", checks.all_positive("spacing", checks.floats("spacing", spacing, (2,)))
        )
        self.scale = _rising("scale", checks.all_positive("scale", checks.floats("scale", scale, (2,))))
        self.clearance = None if clearance is None else checks.non_negative("clearance", clearance)
        self.footprint = None if footprint is None else checks.each("footprint", footprint, 2)
        self.height = None if height is None else checks.non_negative("height", height)
        self.power = None if power is None else checks.positive("power", power)
        self.mass = None if mass is None else checks.positive("mass", mass)
        self.pickup = None if pickup is None else checks.positive("pickup", pickup)


def _rising(name: str, bounds: Floats) -> Floats:
    if (bounds[0] >= bounds[1]).any():
        raise InputError(f"{name} must be (low, high), with low below high")
    return bounds
