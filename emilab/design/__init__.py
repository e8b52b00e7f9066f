"""What an array can resolve, and the search for a better one."""
