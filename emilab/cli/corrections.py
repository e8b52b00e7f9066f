"""The flags that set, or turn off, the corrections of recorded data."""

from typing import Annotated

from typer import Option

Height = Annotated[float | None, Option(metavar="METRES", help="The array's height above the ground.")]
Heading = Annotated[
    str | None,
    Option(
        metavar="KIND",
        help="Surveys: headings are 'compass' bearings, or angles from 'x'; 'track' ignores them.",
    ),
]
Lag = Annotated[
    float | None,
    Option(
        metavar="SECONDS",
        help="Surveys: how late readings are logged; in rows if there are no times. By default it is "
        "estimated, and 0 corrects nothing.",
    ),
]
HeldFixes = Annotated[
    bool | None,
    Option(
        "--held-fixes/--no-held-fixes",
        help="Surveys: interpolate repeated positions, or never. By default the data decide.",
        show_default=False,
    ),
]
Dropouts = Annotated[
    float | None,
    Option(metavar="METRES", help="Surveys: the longest loss of position to bridge; 0 for none."),
]
Screen = Annotated[
    bool | None,
    Option("--screen/--no-screen", help="Reject spikes, as by default, or keep them.", show_default=False),
]
