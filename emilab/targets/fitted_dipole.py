"""A target made from measured curves, or from another code's tensor."""

from collections.abc import Iterable
from itertools import combinations
from typing import Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError, located, warn
from emilab.base.orientation import roll_of
from emilab.sensors.coils import ORIGIN, UP
from emilab.sensors.sampling import Sampling
from emilab.sensors.waveform import Waveform
from emilab.storage.atomic import PathLike
from emilab.tables.options import TableOptions
from emilab.targets.curve_table import read_curves
from emilab.targets.curves import ASSUMED_ERROR, ORIGINS, checked_sigma, checked_values
from emilab.targets.decay import DecayLaw
from emilab.targets.pole_fit import fit_poles
from emilab.targets.target import Dipole

#: Jacobi's rotations converge quadratically, so three axes need far fewer sweeps than this.
_SWEEPS = 20


class FittedDipole(Dipole, kind="fitted_dipole"):
    """A `Dipole` whose `laws` are passive poles fitted to curves, so that it serves under any instrument.

    `origin` says where the curves come from: "simulated", "measured" or "unstated". A library that is
    made from this target takes it over.
    """

    def __init__(
        self,
        laws: Iterable[DecayLaw],
        position: ArrayLike = ORIGIN,
        axis: ArrayLike = UP,
        roll: float = 0,
        *,
        name: str = "",
        origin: str = "unstated",
    ) -> None:
        self.origin = checks.choice("origin", origin, ORIGINS)
        super().__init__(laws, position, axis, roll, name=name)

    @classmethod
    def from_curves(
        cls,
        sampling: Sampling,
        curves: ArrayLike,
        position: ArrayLike = ORIGIN,
        axis: ArrayLike | None = None,
        roll: float = 0,
        *,
        sigma: ArrayLike | None = None,
        name: str = "",
        origin: str = "unstated",
    ) -> Self:
        """The target with these polarizabilities on `sampling`, each fitted as `fit_poles` does.

        `curves` is (3, gates), or (2, gates) for an axial and a transverse curve. The first lies along
        `axis`, which is up by default. Or it is a tensor (gates, 3, 3): then the strongest principal
        direction lies along `axis`, and with no `axis` the body lies as the tensor has it.
        `sigma` broadcasts against `curves`.
        """
        values, gates = checked_values("curves", curves, sampling), len(sampling)
        if values.shape not in [(3, gates), (2, gates), (gates, 3, 3)]:
            raise InputError(
                f"curves must have shape (3, gates), (2, gates) or (gates, 3, 3), with {gates} gates, "
                f"not {values.shape}"
            )
        spread = None if sigma is None else checked_sigma(sigma, values)
        if not np.nan_to_num(values).any():
            raise InputError("curves must not be all zero or missing")
        if values.ndim == 3:
            axes = _principal_axes(values)
            values = np.einsum("ik,gij,jk->kg", axes, values, axes)
            if spread is not None:
                spread = np.sqrt(np.einsum("ik,gij,jk->kg", axes**2, spread**2 * (2 - np.eye(3)), axes**2))
            if axis is None:
                axis, roll = axes[:, 0], checks.number("roll", roll) + roll_of(axes[:, 0], axes[:, 1])
        laws = []
        for row, curve in enumerate(values):
            with located(f"curve {row + 1}" + f" of {name!r}" * bool(name)):
                laws.append(fit_poles(sampling, curve, None if spread is None else spread[row]))
        axis = UP if axis is None else axis
        return cls([laws[0], laws[1], laws[-1]], position, axis, roll, name=name, origin=origin)

    @classmethod
    def from_csv(
        cls,
        path: PathLike,
        position: ArrayLike = ORIGIN,
        axis: ArrayLike | None = None,
        roll: float = 0,
        *,
        item: str | None = None,
        waveform: Waveform | None = None,
        convention: str | None = None,
        name: str | None = None,
        origin: str | None = None,
        **options: Unpack[TableOptions],
    ) -> Self:
        """As `from_curves`, from a table with a row for each time, frequency or omega.

        The curves are L1, L2 and L3; or axial and transverse; or xx, yy, zz, xy, yz and xz. `item`
        chooses among a library's names. `waveform` is that under which time gates were measured, by
        default a step-off. A spectrum's `convention` is "exp(+iwt)" or "exp(-iwt)"; the first is the
        default, and the wrong one is refused. The `options` are `encoding`, `decimal`, `columns` and `units`.
        """
        table = read_curves(path, item, waveform, convention, options)
        name, origin = table.name if name is None else name, table.origin if origin is None else origin
        with located(path):
            return cls.from_curves(
                table.sampling,
                table.values,
                position,
                axis,
                roll,
                sigma=table.sigma,
                name=name,
                origin=origin,
            )


def _principal_axes(tensor: Values) -> Floats:
    """The columns, strongest first, that leave least of a tensor (gates, 3, 3) off its diagonal.

    Each Jacobi rotation is the best for all gates together (Cardoso and Souloumiac's joint diagonalisation).
    """
    sizes = np.linalg.norm(tensor, axis=(1, 2))
    whole = sizes > 0
    if not whole.any():
        raise InputError("curves: the tensor has no gate with all its elements")
    unit = tensor[whole] / sizes[whole, None, None]
    if (skew := np.linalg.norm(unit - unit.mT, axis=(1, 2)).max() / 2) > ASSUMED_ERROR:
        warn(f"no passive body has this tensor: up to {skew:.1%} of it is not symmetric, and is left out")
    unit = (unit + unit.mT) / 2
    parts, axes = np.concatenate([unit.real, unit.imag]), np.eye(3)
    for p, q in list(combinations(range(3), 2)) * _SWEEPS:
        turned = axes.T @ parts @ axes
        split, coupling = turned[:, p, p] - turned[:, q, q], 2 * turned[:, p, q]
        angle = np.arctan2(2 * split @ coupling, split @ split - coupling @ coupling) / 4
        axes[:, [p, q]] = axes[:, [p, q]] @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    turned = axes.T @ unit @ axes
    if (left := np.linalg.norm(turned * (1 - np.eye(3)), axis=(1, 2)).max()) > ASSUMED_ERROR:
        warn(
            "the tensor's principal directions turn from gate to gate, and a target's are fixed: "
            f"up to {left:.1%} of it lies off the best axes, and is left out"
        )
    return axes[:, np.argsort(-abs(np.einsum("gkk->gk", turned)).sum(axis=0), kind="stable")]
