"""Recognising wild data, leaving them out, and saying so."""
