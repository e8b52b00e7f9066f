"""Arrays, scenes and studies as the plain tables of a scenario."""

from typing import Any

from emilab.base.model import Model
from emilab.sensors.array import SensorArray
from emilab.sensors.plain import plain
from emilab.simulation.scene import Scene
from emilab.targets.target import MultiTarget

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
