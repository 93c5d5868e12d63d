"""How imed-pooled learns from attributes of visitors and arms. See docs/how-to/context.md."""
