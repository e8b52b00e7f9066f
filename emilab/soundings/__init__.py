"""What an instrument records: sites, soundings, their tables and backgrounds."""
