import io

import numpy as np
import pytest
from PIL import Image

import emilab as em
from emilab.render.data_plots import data_pictures
from emilab.render.polarizability_plots import Curves, polarizability_figure
from emilab.render.resolution_plots import Slice, section_figure
from emilab.render.shapes import confidence_ellipse
from emilab.render.style import legend, panels, png, styled

BALL = em.Sphere(0.05, em.ALUMINIUM, (0.1, 0, -0.3))
ONE_GATE = em.SensorArray.preset("em61").replace(sampling=em.TimeGates([1e-3]))
CASES = {
    "cubes": (em.SensorArray.preset("metalmapper"), None, 1),
    "line, nothing found": (em.SensorArray.preset("em61"), em.Sites.line(15, 0.2, (0, 0, 0.4), heading=2), 0),
    "complex grid": (em.SensorArray.preset("gem3"), em.Sites.grid((4, 4), 0.2, (0, 0, 0.1)), 1),
    "one datum": (ONE_GATE, None, 1),
}


@pytest.mark.parametrize("case", CASES)
def test_data_are_drawn_with_units_despite_gaps(case):
    array, sites, count = CASES[case]
    sounding = em.Scene(array, BALL, sites).measure()
    data = sounding.data.copy()
    data.flat[1::7] = np.nan
    data[..., 2:3] = np.nan
    principal = BALL.principal(array.sampling)
    found = em.FittedObject(BALL.position, 1e-6 * np.eye(3), BALL.axes, principal, 0.1 * np.abs(principal))
    fit = em.Fit(sounding.replace(data=data), [found] * count)
    with styled():
        figures = [picture.content for picture in data_pictures(fit)]
        figures.append(polarizability_figure([Curves("$a^$", found, principal)], array.sampling))
        for figure in figures:
            assert png(figure).startswith(b"\x89PNG")
            labels = {text for axes in figure.axes for text in (axes.get_xlabel(), axes.get_ylabel())} - {""}
            assert len(labels) >= 2
            assert all(label.endswith(")") for label in labels)


def test_a_gate_with_no_data_is_a_gap_and_not_a_zero():
    sounding = em.Scene(em.SensorArray.preset("metalmapper"), BALL).measure()
    fit = em.invert(sounding.replace(data=np.where(np.arange(42) == 5, np.nan, sounding.data)), 1)
    decays = data_pictures(fit)[1].content
    principal = polarizability_figure([Curves("", fit.objects[0])], sounding.array.sampling)
    for line in decays.axes[0].lines + principal.axes[0].lines:
        assert np.flatnonzero(np.isnan(line.get_ydata())).tolist() == [5]


@pytest.mark.parametrize(("count", "width"), [(2, 4), (3, 2.5)])
def test_no_label_of_a_section_is_cut_off(count, width):
    x, z = np.meshgrid(np.linspace(-width / 2, width / 2, 9), np.linspace(-1.1, 0, 5))
    points = np.stack([x, 0 * x, z], axis=-1)
    with styled():
        figure = section_figure([Slice("cart", "xz", points, 0.01 - z)] * count, 0.1, np.array([0, 0, -0.4]))
        image = np.asarray(Image.open(io.BytesIO(png(figure))).convert("L"))
    assert image[[0, -1]].min() == image[:, [0, -1]].min() == 255


def test_an_ellipse_lies_at_the_distance_that_holds_its_share():
    covariance = np.array([[4, 1.5], [1.5, 1]])
    points = confidence_ellipse(covariance, 0.9)
    squares = np.einsum("ni,ij,nj->n", points, np.linalg.inv(covariance), points)
    np.testing.assert_allclose(1 - np.exp(-squares / 2), 0.9)


@pytest.mark.parametrize(("names", "rows"), [([f"{k}5mm" for k in range(8, 18)], 1), (["W" * 21] * 6, 2)])
def test_a_legend_takes_as_few_rows_as_fit(names, rows):
    with styled():
        figure, ((axes,),) = panels(1, 1)
        legend(figure, [axes.plot([], label=name)[0] for name in names])
        figure.draw_without_rendering()
    (key,) = figure.legends
    assert len({round(text.get_window_extent().y0) for text in key.texts}) == rows
    assert 0 <= key.get_window_extent().x0 < key.get_window_extent().x1 <= figure.bbox.x1
