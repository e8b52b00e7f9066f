"""An array over buried objects: the forward model."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.displayed import Displayed
from emilab.base.limits import check_size
from emilab.base.model import Model
from emilab.sensors.array import SensorArray, array_of
from emilab.simulation.ground import Ground
from emilab.simulation.noise import Noise, PositioningError
from emilab.simulation.placement import check_height, check_placement
from emilab.simulation.response import dipole_columns, principals, target_data
from emilab.simulation.soil import clearances
from emilab.soundings.geometry import place
from emilab.soundings.sites import Sites, as_sites
from emilab.soundings.sounding import Sounding
from emilab.targets.target import MultiTarget, Target


class Jacobian(NamedTuple):
    """Derivatives of the dipole model's data, for each object."""

    #: (sites, channels, gates, objects, 3): per metre along x, y and z.
    position: Values
    #: (sites, channels, gates, objects, 3): per radian of a turn about x, y and z through the object.
    orientation: Values
    #: (sites, channels, objects, 3): per unit of each principal polarizability, at the datum's own gate.
    principal: Floats
    #: (sites, channels, objects, 6): likewise per tensor element xx, yy, zz, xy, yz, xz.
    tensor: Floats


class Scene(Displayed, Model, kind="scene"):
    """An `array` at its true `sites` over a `target`, with the errors that a measurement adds.

    `array` may be a preset's name. Its `height` places the one default site: `sites` have their own z.
    With `response="full"` a body answers the whole non-uniform field, not only that at its centre.
    A `ground` adds the response of its soil and clutter, which are not among the targets.
    """

    target: Target
    sites: Sites

    def __init__(
        self,
        array: SensorArray | str,
        target: Target | Iterable[Target],
        sites: Sites | ArrayLike | None = None,
        noise: Noise | None = None,
        positioning: PositioningError | None = None,
        *,
        response: Literal["dipole", "full"] = "dipole",
        ground: Ground | None = None,
    ) -> None:
        self.response = checks.choice("response", response, ("dipole", "full"))
        self.array = array = array_of(array)
        several = isinstance(target, list | tuple)
        self.target = checks.instance("target", MultiTarget(target) if several else target, Target)  # type: ignore[arg-type]
        self.sites = as_sites(sites, array)
        check_size("sites x channels x gates", *self._shape)
        self.ground = None if ground is None else checks.instance("ground", ground, Ground)
        if ground is not None:
            clearances(array, self.sites)
        self.noise = Noise() if noise is None else checks.instance("noise", noise, Noise)
        self.positioning = (
            None if positioning is None else checks.instance("positioning", positioning, PositioningError)
        )
        self.noise.background_for(array, self.sites)
        if self.noise.floor is not None:  # with none, a scene can still predict
            self.noise.floor_for(array, self.sites)
        self.target.check_overrides(array.sampling)
        check_height(array, self.sites)
        check_placement(array, self.sites, self.target)

    def predict(self) -> Values:
        """Clean data (sites, channels, gates): volts for time gates, complex webers for frequencies."""
        return self._clean.copy()

    def jacobian(self) -> Jacobian:
        """The derivatives of the dipole model by each object's position, orientation and polarizability."""
        geometry, count = place(self.array, self.sites), len(self.target.members)
        check_size("the Jacobian: sites x channels x gates x parameters", *self._shape, 6 * count)
        columns = dipole_columns(geometry, self.target.members, slopes=True)
        rows = self._shape[:2]
        principal = principals(self.target.members, self.array.sampling)
        slopes = np.einsum("kpar,kag->rgkp", columns[:, 1:], principal, optimize=True)
        slopes = slopes.reshape(*self._shape, count, 6)
        tensor = (
            geometry.tensor_columns(self.target.positions)[:, 0].transpose(2, 0, 1).reshape(*rows, count, 6)
        )
        return Jacobian(
            slopes[..., :3],
            slopes[..., 3:],
            columns[:, 0].transpose(2, 0, 1).reshape(*rows, count, 3),
            tensor,
        )

    def measure(self, seed: Any = 0, *, raw: bool = False) -> Sounding:
        """One noisy sounding. The data come from the true poses; the sounding carries the recorded ones.

        The mean background is taken off unless `raw`. The relative part of `sigma` is worked out
        from the noisy data, as in the field, so that it gives no truth away.
        """
        random = checks.generator(seed)
        data = self.noise.added(self.array, self.sites, self.predict(), random)
        sigma = self.noise.sigma(self.array, self.sites, data)
        if not sigma.all():  # noise-free data are still known only to rounding
            sigma = np.maximum(sigma, np.maximum(1e-8 * abs(data).max(axis=(0, 1)), 1e-100))
        if raw:
            data += self.noise.background_for(self.array, self.sites)
        recorded = self.sites if self.positioning is None else self.positioning.record(self.sites, random)
        return Sounding(self.array, self.noise.spoiled(data, sigma, random), sigma, recorded)

    def replace(self, **changes: Any) -> Self:
        scene = super().replace(**changes)
        is_raised = scene.array.height != self.array.height and "sites" not in changes
        if is_raised and scene.array.replace(height=self.array.height) == self.array:
            check_height(scene.array, scene.sites, self.array)
        return scene

    def arguments(self) -> dict[str, Any]:
        # The default site follows the array's height when `replace` changes the array.
        default = self.sites == as_sites(None, self.array)
        return {**super().arguments(), "sites": None if default else self.sites}

    @property
    def _shape(self) -> tuple[int, int, int]:
        return len(self.sites), self.array.channels, len(self.array.sampling)

    @cached_property
    def _clean(self) -> Values:
        geometry = place(self.array, self.sites)
        data = target_data(geometry, self.array.sampling, self.target, full=self.response == "full").reshape(
            self._shape
        )
        return data if self.ground is None else data + self.ground.predict(self.array, self.sites)
