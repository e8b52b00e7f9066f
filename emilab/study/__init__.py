"""Studies, their results, and scenario files."""
