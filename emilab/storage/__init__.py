"""Files: atomic writes, versioned HDF5 and the one table reader. Knows no model class."""
