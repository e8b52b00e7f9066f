"""A laboratory for electromagnetic-induction sensing of buried metal.

The public names are listed in `__init__.pyi`. Each is imported on first use, so starting is quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
