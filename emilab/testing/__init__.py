"""Hypothesis strategies and checks, for testing your own code against emilab."""
