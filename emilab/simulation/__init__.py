"""Scenes, noise, ground and populations: from buried objects to soundings."""
