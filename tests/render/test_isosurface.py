import numpy as np

from emilab.design.resolution import grid
from emilab.render.isosurface import isosurface


def test_the_level_of_a_distance_is_a_sphere_even_in_map_coordinates():
    center = np.array([5e5, 4e6, -1])
    points = center + grid(np.linspace(-1, 2, 31), np.linspace(-1, 1, 25), np.linspace(-1.5, 1, 20))
    distances = np.linalg.norm(points - center, axis=-1)
    surface = isosurface(points, distances, 0.8, "red")
    np.testing.assert_allclose(
        np.linalg.norm(surface.points[surface.triangles] - center, axis=-1), 0.8, rtol=0.01
    )
    assert not len(isosurface(points, distances, 9, "red").points)
