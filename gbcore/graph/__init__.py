"""Distances between users: building them, checking them and closing them under shortest paths."""
