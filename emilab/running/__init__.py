"""Spreading tasks over processes or a cluster, and going on after a stop. Knows no study."""
