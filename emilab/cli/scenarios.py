"""The subcommands that work on scenarios."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from emilab.base.errors import InputError, located
from emilab.cli.arguments import Out, Overwrite, Scheduler, Workers
from emilab.cli.output import announce, output_folder

if TYPE_CHECKING:
    from emilab.study.study import Study

Scenario = Annotated[str, Argument(help="A TOML file, or a bundled scenario's name.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Set a scenario key, such as noise.relative=0.05."),
]


def run(
    scenario: Scenario,
    out: Out = None,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[
        bool,
        Option(
            "--overwrite",
            help="Set edited files in DIR aside; remove another scenario's data set or unfinished run.",
        ),
    ] = False,
) -> None:
    """Run a scenario and write its report. A long study that was stopped goes on."""
    from emilab.running.progress import progress_bar

    study, folder = _load(scenario, overrides), output_folder(out, scenario)
    with progress_bar("Running"), located(scenario):
        result = study.run(workers, client=scheduler, folder=folder, overwrite=overwrite)
    announce(result, folder / "report.html")


def show(
    scenario: Scenario,
    overrides: Overrides = None,
    screenshot: Annotated[
        Path | None, Option(metavar="FILE", help="Write a .png, .html, .vtp or .vtm file instead.")
    ] = None,
) -> None:
    """Open the 3D view of a scenario, an array file or a preset."""
    from emilab.render.show import show as show_things
    from emilab.sensors.presets import PRESETS
    from emilab.study.scenario.files import read_toml
    from emilab.study.scenario.load import load_array

    is_array = scenario.lower() in PRESETS or (
        Path(scenario).suffix.lower() == ".toml" and read_toml(scenario).keys() == {"array"}
    )
    things = [load_array(scenario)] if is_array and not overrides else _load(scenario, overrides).things()
    if not things:
        raise InputError(f"{scenario} has no array or target to show")
    show_things(*things, screenshot=screenshot)
    if screenshot is not None:
        print(screenshot)


def examples(
    folder: Annotated[Path | None, Argument(metavar="[DIR]", help="Where to copy them.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """List the bundled scenarios, or copy them."""
    from emilab.study.scenario.bundled import copy_scenarios, scenario_titles

    if folder is not None:
        print(*copy_scenarios(folder, overwrite), sep="\n")
        return
    titles = scenario_titles()
    for name, title in titles.items():
        print(f"{name:{max(map(len, titles))}}  {title}")


def _load(scenario: str, overrides: list[str] | None) -> "Study":
    from emilab.study.scenario.load import load_scenario
    from emilab.study.scenario.overrides import parse_override

    settings: dict[str, Any] = {}
    for key, value in map(parse_override, overrides or []):
        settings.pop(key, None)  # a key set twice takes its later place in the order
        settings[key] = value
    return load_scenario(scenario, settings)
