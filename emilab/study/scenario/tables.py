"""Arrays, scenes and studies as the plain tables of a scenario."""

from collections.abc import Iterable, Mapping
from typing import Any

from emilab.base.model import Model
from emilab.base.records import DEGREES, Live, steps_of
from emilab.sensors.array import SensorArray
from emilab.sensors.plain import plain
from emilab.simulation.scene import Scene
from emilab.targets.target import MultiTarget, Target

#: The keys that stand outside [study].
SETTINGS = ("title", "seed")
SCENE_KEYS = tuple(Scene.parameters)


def tables_of(model: Model) -> dict[str, Any]:
    """The scenario tables of an array, a scene or a study."""
    if isinstance(model, SensorArray):
        return {"array": plain(model)}
    own, arguments = plain(model), model.arguments()
    tables = {key: arguments[key] for key in SETTINGS if arguments.get(key, "") != ""}
    if isinstance(arguments.get("scene"), Scene):
        tables |= tables_of(arguments["scene"])
        del own["scene"]
    for key in SETTINGS:
        own.pop(key, None)
    tables |= {key: own.pop(key) for key in SCENE_KEYS if key in own}
    if isinstance(target := arguments.get("target"), MultiTarget):
        tables["target"] = tables["target"]["targets"]
        if target.coupled:
            tables["coupled"] = True
    if not isinstance(model, Scene):
        tables["study"] = own
    return tables


def as_made(study: Model, keys: Iterable[str]) -> dict[str, Any]:
    """Overrides that give the tables of a study from Python those of the dotted `keys` that a file has.

    `Sites.grid` leaves only positions in the tables, so `sites.spacing` needs the call that made them.
    A `preset` starts an object afresh, in the same place.
    """
    scene, found = study.arguments().get("scene"), {}
    for key in keys:
        node: Any = {**(scene.arguments() if scene else {}), **study.arguments(), "study": study}
        steps = steps_of(key)
        for count, step in enumerate(steps):
            where, name = ".".join(steps[:count]), step.removesuffix(DEGREES)
            if isinstance(node, Target) and step.isdecimal():
                node = node.targets if isinstance(node, MultiTarget) else (node,)
            if isinstance(node, Model) and name not in node.parameters:
                if step == "preset" and not isinstance(node, SensorArray):
                    found[where] = {k: v for k, v in node.arguments().items() if k in ("position", "axis")}
                elif hasattr(node, "_made"):
                    maker, arguments = node._made
                    found[where] = {"kind": Live(maker, getattr(type(node), maker)), **arguments}
                break
            if isinstance(node, tuple):
                node = {str(index): item for index, item in enumerate(node)}
            node = node.arguments() if isinstance(node, Model) else node
            node = node.get(name) if isinstance(node, Mapping) else None
    return found
