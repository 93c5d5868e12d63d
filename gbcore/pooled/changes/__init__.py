"""Noticing that rates have changed, and correcting the counts for it."""
