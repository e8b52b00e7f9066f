import inspect
import re
import tomllib
from collections import Counter
from fnmatch import fnmatch
from importlib.util import find_spec

import pytest

import emilab as em
from docs.tools import keys as manual_keys
from docs.tools.manual import DOCS, ROOT, blocks, run_examples
from emilab.base.model import KINDS

README = ROOT / "README.md"
PAGES = [README, *sorted(DOCS.glob("*.md"))]
#: Kinds that only stored files hold, and one that its study builds from its own keys.
NOT_IN_SCENARIOS = {"sounding", "fit", "fitted_object", "training", "towed_site"}


def each_page(language=None):
    pages = [page for page in PAGES if language is None or blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def text(page):
    return page.read_text(encoding="utf-8")


def links(page):
    """The relative links, each as a file and an anchor."""
    found = re.findall(r'(?:\]\(|<img src=")([\w./-]*)(?:#([\w.-]+))?[)"]', text(page))
    return [(page.parent / file if file else page, anchor) for file, anchor in found]


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", text(page), flags=re.S | re.M)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def public_names():
    return {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (em, em.testing)
        for name in package.__all__
        if not inspect.ismodule(getattr(package, name))
    }


def built_in_kinds():
    em.load_scenario("test-stand")  # which imports every kind
    return {kind: cls for kind, cls in KINDS.items() if cls.__module__.startswith("emilab.")}


@each_page("python")
def test_python_examples_run_and_write_their_pictures(page, as_a_reader):
    from docs.tools.pictures import SOURCES

    run_examples(page)
    _, pictures = SOURCES.get(page.stem, (None, {}))
    assert [file for file in pictures.values() if not (as_a_reader / file).is_file()] == []


@each_page("python")
def test_examples_use_only_the_public_namespaces(page):
    deeper = re.findall(r"(?:from|import) emilab\.(?!testing\b(?!\.))[\w.]+", "".join(blocks(page, "python")))
    assert deeper == []


@each_page()
def test_names_in_the_text_exist(page):
    assert [name for name in re.findall(r"\bem\.(\w+)", text(page)) if name not in em.__all__] == []


@each_page("toml")
def test_whole_scenarios_load(page, tmp_path):
    for block in blocks(page, "toml"):
        if tomllib.loads(block).keys() & {"array", "study"}:
            (tmp_path / "example.toml").write_text(block, encoding="utf-8")
            assert isinstance(em.load_scenario(tmp_path / "example.toml"), em.Study)


@each_page()
def test_links_lead_to_files_and_headings(page):
    assert [file for file, _ in links(page) if not file.exists()] == []
    # The anchors of the API reference exist only in the built site, whose strict build checks them.
    named = [(file, anchor) for file, anchor in links(page) if anchor and file.name != "api.md"]
    assert [(file.name, anchor) for file, anchor in named if anchor not in anchors(file)] == []


def test_the_index_lists_each_page_once():
    rows = re.findall(r"^\|.*", text(DOCS / "index.md"), re.M)
    listed = Counter(re.findall(r"\(([\w-]+\.md)\)", "".join(rows)))
    assert listed == Counter(page.name for page in DOCS.glob("*.md") if page.name != "index.md")


def test_the_readme_shows_what_its_example_prints(as_a_reader, capsys):
    run_examples(README)
    assert [capsys.readouterr().out] == blocks(README, "text")


def test_the_glossary_explains_every_bundled_scenario():
    patterns = re.findall(r"`([a-z][\w*-]+)`", text(DOCS / "glossary.md"))
    names = [file.stem for file in (ROOT / "scenarios").glob("*.toml")]
    assert "test-stand" in names
    assert [name for name in names if not any(fnmatch(name, pattern) for pattern in patterns)] == []


@each_page()
def test_modules_and_paths_in_the_text_exist(page):
    modules = re.findall(r"python\s+-m\s+((?:emilab|studies|docs)(?:\.\w+)*)", text(page))
    assert [module for module in modules if find_spec(module) is None] == []
    paths = re.findall(r"(?<![\w./-])(?:emilab|scenarios|studies|tests)/[\w./-]*[\w/]", text(page))
    assert [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.parametrize(("variant", "place"), [("nearest", 0), ("shrinking", 1)])
def test_the_stated_alpha_is_the_default(variant, place):
    (stated,) = re.findall(
        r"^\| `alpha` .*\| ([\d.]+); ([\d.]+) if shrinking", text(DOCS / "design.md"), re.M
    )

    def points_tried(alpha):
        tried = []

        def score(points):
            tried.extend(points.tolist())
            return (points**2).sum(axis=1) + 1

        em.evolve(score, [-1, -1], [1, 1], variant=variant, alpha=alpha, generations=3, simplex=False)
        return tried

    alpha = float(stated[place])
    assert points_tried(None) == points_tried(alpha) != points_tried(alpha + 0.01)


def test_every_picture_is_shown_and_can_be_remade():
    from docs.tools.pictures import SOURCES

    stored = {picture.stem for picture in (DOCS / "images").iterdir()}
    assert {file.stem for page in PAGES for file, _ in links(page) if file.suffix == ".png"} == stored
    assert {name for _, pictures in SOURCES.values() for name in pictures} == stored


def test_the_api_reference_has_every_public_name_once():
    listed = Counter(re.findall(r"^::: (\S+)", text(DOCS / "api.md"), re.M))
    assert {name: listed[name] for name in public_names() if listed[name] != 1} == {}


def test_every_public_class_and_function_has_a_docstring():
    assert [name for name, value in public_names().items() if callable(value) and not value.__doc__] == []


def test_every_kind_and_result_is_public():
    classes = [*built_in_kinds().values(), *em.Result.__subclasses__()]
    own = [cls for cls in classes if cls.__module__.startswith("emilab.")]
    assert [cls for cls in own if cls.__name__ not in em.__all__] == []


def test_the_scenario_keys_are_those_of_the_constructors():
    assert text(manual_keys.PAGE) == manual_keys.text(), "run python -m docs.tools.keys"
    listed = set(re.findall(r"^\| \[`(\w+)`\]", text(manual_keys.PAGE), re.M))
    assert built_in_kinds().keys() - listed == NOT_IN_SCENARIOS


def test_the_citation_names_this_version():
    assert f"\nversion: {em.__version__}\n" in text(ROOT / "CITATION.cff")
