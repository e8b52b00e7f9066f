"""The surface on which a gridded quantity has one value."""

import numpy as np

from emilab.base.arrays import Floats
from emilab.render.primitives import Surface


def isosurface(
    points: Floats, values: Floats, level: float, color: str, legend: str = "", opacity: float = 0.3
) -> Surface:
    """Where finite `values` (x, y, z), given at `points` (x, y, z, 3), cross `level`. It may be empty."""
    import pyvista as pv

    origin = points[0, 0, 0]  # VTK contours in single precision
    volume = pv.StructuredGrid(*np.moveaxis(points - origin, -1, 0))
    volume["values"] = values.ravel(order="F")
    mesh = volume.contour([level]) if values.min() < level < values.max() else None
    if mesh is None or not mesh.n_cells:
        return Surface(np.empty((0, 3)), np.empty((0, 3), dtype=np.int64), color, legend, opacity)
    mesh = mesh.triangulate()
    return Surface(np.array(mesh.points) + origin, np.array(mesh.regular_faces), color, legend, opacity)
