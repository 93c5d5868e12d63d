"""The strategy imed-pooled. docs/imed-pooled.md describes its model."""
