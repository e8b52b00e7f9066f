"""What an inversion finds."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.base.model import Model
from emilab.soundings.geometry import place
from emilab.soundings.sounding import Sounding
from emilab.storage.stored import Stored

if TYPE_CHECKING:
    import pandas as pd


class FittedObject(Model, kind="fitted_object"):
    """One object of a fit.

    `position` (3,) is in metres, with `position_covariance` (3, 3) in m². `axes` holds the principal
    directions as columns. `principal` (3, gates) lists the strongest first; `principal_sigma` is its
    standard deviation, for complex values that of either part. They are those in a uniform field.
    `length` and `length_sigma` are in metres, along the column `long_axis` of `axes`; NaN where the data do
    not show a length.
    """

    def __init__(
        self,
        position: ArrayLike,
        position_covariance: ArrayLike,
        axes: ArrayLike,
        principal: ArrayLike,
        principal_sigma: ArrayLike,
        length: float | None = None,
        length_sigma: float | None = None,
        long_axis: int = 0,
    ) -> None:
        self.length, self.length_sigma = _or_nan("length", length), _or_nan("length_sigma", length_sigma)
        self.long_axis = checks.count("long_axis", long_axis, 0, 2)
        self.position = checks.floats("position", position, (3,))
        self.position_covariance = checks.floats("position_covariance", position_covariance, (3, 3))
        self.axes = checks.floats("axes", axes, (3, 3))
        self.principal = checks.numbers("principal", principal, allow_complex=True)
        self.principal_sigma = checks.numbers("principal_sigma", principal_sigma)
        shape = self.principal.shape
        if len(shape) != 2 or shape[0] != 3 or self.principal_sigma.shape != shape:
            raise InputError(
                "principal and principal_sigma must both have shape (3, gates), "
                f"not {shape} and {self.principal_sigma.shape}"
            )

    def arguments(self) -> dict[str, Any]:
        # NaN is unequal to itself, so an unknown length is an argument that was not given.
        unknown = [name for name in ("length", "length_sigma") if np.isnan(getattr(self, name))]
        return super().arguments() | dict.fromkeys(unknown)

    @property
    def position_sigma(self) -> Floats:
        """The standard deviations of x, y and z, in metres."""
        return np.sqrt(np.diag(self.position_covariance))

    def ellipsoid(self, probability: float = 0.95) -> Floats:
        """The semi-axes, as columns, of the ellipsoid that holds the position with this probability."""
        variances, directions = np.linalg.eigh(self.position_covariance)
        return directions * np.sqrt(np.maximum(variances, 0) * chdtri(3, 1 - probability))

    def __repr__(self) -> str:
        x, y, z = self.position
        return f"FittedObject(at ({x:.3f}, {y:.3f}, {z:.3f}) ± {np.linalg.norm(self.position_sigma):.2g} m)"


def _or_nan(name: str, value: float | None) -> float:
    return np.nan if value is None or value != value else checks.non_negative(name, value)


class Fit(Stored, kind="fit"):
    """The `objects` found in a `sounding`, and the data that they predict.

    `predicted` defaults to the objects' dipole response. `notes` are sentences on anything that a
    reader of the numbers should know. `details` holds further arrays that one method gives, by name.
    """

    predicted: Values
    _derived: bool

    def __init__(
        self,
        sounding: Sounding,
        objects: Iterable[FittedObject],
        predicted: ArrayLike | None = None,
        method: str = "",
        notes: Iterable[str] = (),
        details: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.sounding = checks.instance("sounding", sounding, Sounding)
        self.objects = checks.instances("objects", objects, FittedObject, allow_empty=True)
        shape = sounding.data.shape
        if any(item.principal.shape[1] != shape[2] for item in self.objects):
            raise InputError(f"objects must have the sounding's {shape[2]} gates")
        self._derived = predicted is None
        self.predicted = (
            self._response()
            if predicted is None
            else checks.numbers("predicted", predicted, allow_complex=True)
        )
        if self.predicted.shape != shape:
            raise InputError(f"predicted must have the data's shape {shape}, not {self.predicted.shape}")
        self.method = checks.instance("method", method, str)
        self.notes = checks.instances("notes", notes, str, allow_empty=True)
        given = checks.instance("details", {} if details is None else details, Mapping)  # type: ignore[type-abstract]
        self.details = MappingProxyType(
            {key: checks.numbers(key, given[key], allow_complex=True) for key in sorted(given)}
        )
        for values in self.details.values():
            values.flags.writeable = False

    @property
    def positions(self) -> Floats:
        """The objects' positions, (objects, 3) in metres."""
        return np.array([item.position for item in self.objects]).reshape(-1, 3)

    @property
    def residual(self) -> Values:
        """Observed less predicted data, in standard deviations."""
        with np.errstate(invalid="ignore"):
            return (self.sounding.data - self.predicted) / self.sounding.sigma

    @cached_property
    def misfit(self) -> float:
        """χ² per datum, a complex one counting as two. It is near 1 when the fit reaches the noise."""
        residual = self.residual[~np.isnan(self.sounding.data)].view(float)
        return float(residual @ residual / max(len(residual), 1))

    @cached_property
    def coherence(self) -> float:
        """The squared correlation of observed and predicted data; 0 with no object."""
        present = ~np.isnan(self.sounding.data)
        observed, predicted = self.sounding.data[present], self.predicted[present]
        if not predicted.any():
            return 0.0
        observed, predicted = observed - observed.mean(), predicted - predicted.mean()
        lengths = np.linalg.norm(observed) * np.linalg.norm(predicted)
        return min(float(abs(np.vdot(observed, predicted) / lengths) ** 2), 1.0) if lengths else 0.0

    def columns(self) -> dict[str, Any]:
        """A row for each object: lengths in metres, and polarizabilities' magnitudes summed over gates."""
        sigmas = np.array([item.position_sigma for item in self.objects]).reshape(-1, 3)
        sizes = np.array([np.abs(item.principal).sum(axis=1) for item in self.objects]).reshape(-1, 3)
        return {
            "target": np.arange(1, len(self.objects) + 1),
            **dict(zip(("x", "y", "depth"), (self.positions * (1, 1, -1) + 0.0).T, strict=True)),
            **dict(zip(("x_sigma", "y_sigma", "depth_sigma"), sigmas.T, strict=True)),
            **{f"polarizability_{axis + 1}": sizes[:, axis] for axis in range(3)},
            "length": np.array([item.length for item in self.objects]),
            "length_sigma": np.array([item.length_sigma for item in self.objects]),
        }

    def to_pandas(self) -> "pd.DataFrame":
        """`columns` as a data frame."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def arguments(self) -> dict[str, Any]:
        # A prediction that the objects alone give is not kept, so it follows them through `replace`.
        predicted = None if self._derived else self.predicted
        return {**super().arguments(), "predicted": predicted, "details": dict(self.details) or None}

    def _response(self) -> Values:
        data = self.sounding.data
        axes = np.array([item.axes for item in self.objects]).reshape(-1, 3, 3)
        principal = np.array([item.principal for item in self.objects], dtype=data.dtype).reshape(
            -1, data.shape[2]
        )
        columns = place(self.sounding.array, self.sounding.sites).principal_columns(self.positions, axes)
        return (columns.reshape(-1, columns.shape[-1]).T @ principal).reshape(data.shape)

    def __repr__(self) -> str:
        objects = f"{len(self.objects)} object" + "s" * (len(self.objects) != 1)
        return f"Fit({objects}, misfit {self.misfit:.3g}, coherence {self.coherence:.4f})"
