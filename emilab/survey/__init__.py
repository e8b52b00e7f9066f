"""A field table from end to end: levelling, picking, fits and ranking."""
