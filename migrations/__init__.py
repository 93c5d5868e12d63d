"""Alembic revisions. They ship in the wheel as `service.migrations`."""
