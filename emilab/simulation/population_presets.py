"""The arguments of each preset `Population`. All are assumed."""

from typing import Any

from emilab.simulation.ground import Ground
from emilab.simulation.noise import Noise, PositioningError
from emilab.targets.families import VARIANTS

_SURVEYED = PositioningError(position=(0.01, 0.01, 0.003), attitude=0.003)
PRESETS: dict[str, dict[str, Any]] = {
    "easy": {"munitions": ("60mm", "81mm", "105mm"), "axial_share": 0.1, "threshold": 30},
    "typical": {
        "size_spread": 0.02,
        "conductivity_spread": 0.08,
        "decoy_share": 0.1,
        "overlap_share": 0.1,
        "noise_factor": 3,
        "noise": Noise(relative=0.02),
        "positioning": _SURVEYED,
        "ground": Ground(0.0005),
        "response": "full",
    },
    "hard": {
        "munitions": {"37mm": 3, "small_pipe": 1, "60mm": 2, "81mm": 2, "105mm": 1},
        "size_spread": 0.04,
        "conductivity_spread": 0.15,
        "scrap_size": (0.04, 0.25),
        "axial_share": 0.4,
        "decoy_share": 0.3,
        "overlap_share": 0.3,
        "offset": 0.3,
        "noise_factor": 10,
        "noise": Noise(relative=0.03),
        "positioning": _SURVEYED,
        "ground": Ground(0.002),
        "response": "full",
    },
    "realistic": {
        "munitions": {"37mm": 3, "40mm": 1, "small_pipe": 1, "60mm": 2, "81mm": 2, "105mm": 1, "rocket": 1},
        "variants": "efgh",
        "absent": ("rocket",),
        "debris_share": 1,
        "size_spread": 0.02,
        "conductivity_spread": 0.1,
        "overlap_share": 0.15,
        "noise_factor": 3,
        "noise": Noise(relative=0.02, gain=1.1),
        "positioning": _SURVEYED,
        "ground": Ground(0.0005),
    },
    "challenge": {
        "munitions": {"37mm": 2, "57mm": 1, "60mm": 2, "81mm": 2, "105mm": 1},
        "munition_share": 0.4,
        "variants": VARIANTS,
        "debris_share": 1,
        "matched": True,
        "size_spread": 0.01,
        "conductivity_spread": 0.05,
        "overlap_share": 0.1,
        "noise_factor": 3,
        "noise": Noise(relative=0.02),
        "positioning": _SURVEYED,
        "ground": Ground(0.0005),
        "response": "full",
    },
}
