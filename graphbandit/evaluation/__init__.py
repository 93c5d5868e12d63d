"""What a log can tell of other policies than the one that made it."""
