"""One module for each classifier."""
