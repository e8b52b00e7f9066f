"""One module, or one package, for each inversion method."""
