"""A laboratory for electromagnetic-induction sensing of buried metal."""

from emilab.base.errors import InputError, InputWarning
from emilab.base.version import __version__

__all__ = ["InputError", "InputWarning", "__version__"]
