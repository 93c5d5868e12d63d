"""Connecting to SQLite and PostgreSQL, migrating them, and backing them up."""
