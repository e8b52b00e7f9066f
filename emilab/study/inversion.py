"""One sounding, inverted blind."""

from emilab.base import checks
from emilab.base.limits import MOST_OBJECTS
from emilab.inversion.invert import invert
from emilab.inversion.method import MethodLike, checked_method
from emilab.inversion.result import InversionResult
from emilab.running.runner import Runner
from emilab.simulation.scene import Scene
from emilab.study.study import Study


class InversionStudy(Study, kind="inversion"):
    """Measure a `scene` once, and invert the sounding blind. `objects` and `method` are those of `invert`."""

    def __init__(
        self,
        scene: Scene,
        *,
        objects: int | None = None,
        method: MethodLike | None = None,
        seed: int = 0,
        title: str = "",
    ) -> None:
        super().__init__(seed=seed, title=title)
        self.scene = checks.instance("scene", scene, Scene)
        self.objects = None if objects is None else checks.count("objects", objects, 0, MOST_OBJECTS)
        self.method = checked_method(method)

    def _run(self, runner: Runner) -> InversionResult:
        fit = invert(self.scene.measure(self.seed), self.objects, self.method, self.seed)
        return InversionResult(fit, self.scene, self.title or "A simulated sounding", self.provenance)
