"""What earlier packages may ask of this one, through `base.displayed.renderer`."""

from emilab.render.notebook import notebook_html
from emilab.render.report import save_result

__all__ = ["notebook_html", "save_result"]
