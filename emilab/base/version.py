"""The release number, recorded in everything that emilab writes."""

__version__ = "0.1.0"
