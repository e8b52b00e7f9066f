"""Buried objects, their materials and their decay laws."""

from emilab.targets.catalogue import catalogue_item
from emilab.targets.target import Target

Target._by_name = catalogue_item
