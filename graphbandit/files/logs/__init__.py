"""Logs, with a row for each pull, and tables of counts, with a row for each user and arm."""
