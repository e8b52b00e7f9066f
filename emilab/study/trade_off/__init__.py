"""Performance against cost."""
