import warnings

from hypothesis import given
from hypothesis import strategies as st
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from emilab.render.style import styled
from emilab.render.text import label, plain
from emilab.storage.folder import file_name

TEXTS = st.text(st.characters(exclude_categories=()) | st.sampled_from("$\\_^{}/.\0\ud800"), max_size=60)


@given(TEXTS.filter(str.strip))
def test_any_text_is_drawn_in_a_legend_and_names_a_file(text):
    with styled(), warnings.catch_warnings():
        warnings.simplefilter("error")
        figure = Figure()
        legend = figure.legend(handles=[figure.add_artist(Line2D([], [], label=plain(text)))])
        (drawn,) = legend.get_texts()
        drawn.get_window_extent()  # lays the text out, and warns of a missing glyph
        assert not is_math_text(drawn.get_text())
    name = file_name(f"{text}.csv")
    assert len(name.encode()) < 255
    assert not {"/", "\\", "\0"} & set(name)


def test_long_names_stay_distinct_and_unseen_characters_show():
    assert label("x" * 99 + "1") != label("x" * 99 + "2")
    assert label("a\0b\nc\udc80") == r"a\x00b c\udc80"
    assert len(plain("\U000f0001" * 99)) == 40
    assert plain("\U000f0001") == r"\U000f0001"
