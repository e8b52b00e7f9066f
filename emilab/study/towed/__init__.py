"""A whole site under a towed array: simulated, processed blind and scored."""
