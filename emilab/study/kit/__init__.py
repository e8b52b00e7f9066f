"""The scenes that a solver is tried on, and the verdicts: shared by the test kit and the edge study."""
