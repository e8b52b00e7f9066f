"""Buried objects, their materials and their decay laws."""
