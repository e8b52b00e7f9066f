"""Hypothesis strategies and checks, for testing your own code against emilab.

The public names are listed in `__init__.pyi`. Only the strategies need Hypothesis.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
