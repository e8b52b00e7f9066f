"""Scenes, sites, noise and soundings, and the processing of field surveys."""
