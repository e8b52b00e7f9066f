"""Atomic writes, versioned HDF5, results and their folders. Knows no instrument or target."""
