"""Metals."""

from emilab.base import checks
from emilab.base.errors import unknown_name
from emilab.base.model import Model


class Material(Model, kind="material"):
    """A linear metal: `conductivity` in S/m, and relative `permeability`."""

    def __init__(self, conductivity: float, permeability: float = 1) -> None:
        self.conductivity = checks.positive("conductivity", conductivity)
        self.permeability = checks.positive("permeability", permeability)


# Typical values. Real alloys differ, steel's permeability by a factor of several.
STEEL = Material(4e6, 100)
STAINLESS_STEEL = Material(1.4e6)
ALUMINIUM = Material(3.5e7)
COPPER = Material(5.8e7)
BRASS = Material(1.6e7)
LEAD = Material(4.8e6)

METALS = {
    "steel": STEEL,
    "stainless_steel": STAINLESS_STEEL,
    "aluminium": ALUMINIUM,
    "aluminum": ALUMINIUM,
    "copper": COPPER,
    "brass": BRASS,
    "lead": LEAD,
}


def metal(material: Material | str) -> Material:
    """A `Material`, given as itself or by its name in `METALS`."""
    if not isinstance(material, str):
        return checks.instance("material", material, Material)
    if material.lower() not in METALS:
        raise unknown_name("material", material, METALS)
    return METALS[material.lower()]
