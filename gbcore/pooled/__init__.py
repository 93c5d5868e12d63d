"""The strategy imed-pooled. docs/explanations/imed-pooled.md describes its model."""
