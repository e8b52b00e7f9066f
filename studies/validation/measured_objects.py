"""Measured spheres and pipes beside emilab's, and pole models of them and of MPT-Calculator's spectra.

Usage: python -m studies.validation.measured_objects [--quick]
It reads ../shared/reference, and writes out/measured-objects.png. --quick leaves out the pipes' metals,
which take several eddy-current solutions each. docs/references.md says where the data come from.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import emilab as em
from emilab.render.style import BLUE, INK, ORANGE, gate_axis, legend, panels, png, styled

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "reference"
LIBRARY = REFERENCE / "ultratem" / "library.csv"
#: The source does not state its waveform. This one is assumed.
WAVEFORM = em.Waveform.bipolar(1 / 360, 1 / 90)
#: The spheres are 4 inches across.
RADIUS = 0.0508
#: The curves are traced from plots to about this fraction.
TRACING = 0.03


def measured() -> em.Library:
    return em.Library.from_csv(LIBRARY, origin="measured", waveform=WAVEFORM)


def counterparts(name: str) -> dict[str, em.Body]:
    """emilab's bodies for a measured entry."""
    if name.endswith("sphere"):
        return {"exact sphere": em.Sphere(RADIUS, name.split()[0])}
    names = [name.replace(" ", "_") + ending for ending in ("", "_40", "_80")]
    return {own: em.catalogue_item(own) for own in names if own in em.catalogue}


def compared(curves: np.ndarray, ours: np.ndarray) -> tuple[float, float, float]:
    """The unit factor, and then the rms and the worst factor of the difference. L3 only copies L2."""
    logs = np.log(curves[:2] / ours[:2])
    return np.exp(logs.mean()), logs.std(), np.exp(abs(logs - logs.mean()).max())


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def held_out(sampling: em.Sampling, curves: np.ndarray) -> np.ndarray:
    """Every second gate, as poles that are fitted to the others give it."""
    kept = curves.copy()
    kept[:, 1:-1:2] = np.nan
    return em.FittedDipole.from_curves(sampling, kept).principal(sampling)[:2, 1:-1:2]


def shapes(library: em.Library) -> None:
    print("measured, emilab's: unit factor, rms, worst factor; rms with a step-off")
    step = em.TimeGates(library.sampling.values)
    for name, curves in library.items.items():
        for label, body in counterparts(name).items():
            factor, spread, worst = compared(curves, body.principal(library.sampling))
            stepped = compared(curves, body.principal(step))[1]
            print(f"{name:17} {label:15} {factor:.2f} {spread:6.1%} {worst:.2f}; {stepped:.1%}")


def metals(library: em.Library, quick: bool) -> None:
    print("\nfitted metals, with the unit factor free")
    for name, curves in library.items.items():
        for label, body in counterparts(name).items():
            if quick and not isinstance(body, em.Sphere):
                continue
            held = 1 if name.startswith("aluminium") else None
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", em.InputWarning)  # the misfit is printed
                fit = em.fit_material(body, library.sampling, curves, gain=None, permeability=held)
            print(f"{name:17} {label:15} {fit}, correlation {fit.correlation:.3f}", *fit.notes, flush=True)


def poles(library: em.Library) -> None:
    print(f"\nheld-out gates: worst; rms with {TRACING:.0%} noise on the others, over 20 draws")
    random = np.random.default_rng(0)
    for name, curves in library.items.items():
        wanted = curves[:2, 1:-1:2]
        draws = curves[:2] * random.normal(1, TRACING, (20, *curves[:2].shape))
        noisy = np.array([held_out(library.sampling, draw) for draw in draws])
        worst = abs(held_out(library.sampling, curves[:2]) / wanted - 1).max()
        print(f"{name:17} {worst:.2%}; {rms(noisy / wanted - 1):.1%}")


def waveforms(sampling: em.TimeGates) -> None:
    print(
        "\nexact spheres, fitted under the waveform and used after a step-off: error at first and last gate"
    )
    step = em.TimeGates(sampling.centers)
    for metal in ("steel", "aluminium"):
        for radius in (0.015, RADIUS):
            ball = em.Sphere(radius, metal)
            fitted = em.fit_poles(sampling, ball.principal(sampling)[0])
            first, *_, last = fitted.sample(step) / ball.principal(step)[0] - 1
            print(f"{metal:10} radius {radius:g} m: {first:.1%}, {last:.1%}")


def spectra() -> None:
    print("\nMPT-Calculator's spectra: rms misfit; worst held-out frequency")
    for path in sorted((REFERENCE / "mpt").glob("*.csv")):
        fitted = em.FittedDipole.from_csv(path, convention="exp(-iwt)")
        table = np.loadtxt(path, delimiter=",", skiprows=1).T
        curves = table[[1, 3]] - 1j * table[[2, 4]]
        worst = abs(held_out(em.Frequencies(table[0] / (2 * np.pi)), curves) / curves[:, 1:-1:2] - 1).max()
        print(f"{path.stem:22} {max(law.misfit for law in fitted.laws):.3%}; {worst:.3%}")


def picture() -> None:
    """Each entry over its unit factor, beside the body of emilab's that is nearest in shape."""
    library = measured()
    with styled():
        figure, axes = panels(1, len(library), sharey=True)
        for panel, (name, curves) in zip(axes[0], library.items.items(), strict=True):
            ours = {label: body.principal(library.sampling) for label, body in counterparts(name).items()}
            label = min(ours, key=lambda label: compared(curves, ours[label])[1])
            factor = compared(curves, ours[label])[0]
            times, _ = gate_axis(panel, library.sampling)
            lines = panel.plot(times, ours[label][:2].T, color=INK, label="emilab, with its default metal")
            dots = [
                panel.plot(times, curves[row] / factor, "o", ms=3, color=colour, label=f"measured, {word}")[0]
                for row, colour, word in [(1, ORANGE, "transverse"), (0, BLUE, "axial")]
            ]
            panel.set(yscale="log", title=f"{name} / {factor:.2f}\nand {label}")
        axes[0, 0].set_ylabel("Polarizability (m³/s)")
        legend(figure, [*dots[::-1], lines[0]], "lower")
        Path("out").mkdir(exist_ok=True)
        Path("out/measured-objects.png").write_bytes(png(figure))


def main() -> None:
    if not LIBRARY.is_file():
        print(f"Skipped: the measured curves are not in {REFERENCE}")
        return
    library = measured()
    shapes(library)
    poles(library)
    waveforms(library.sampling)
    spectra()
    picture()
    metals(library, "--quick" in sys.argv)


if __name__ == "__main__":
    main()
