"""Where a solver stops succeeding."""
