"""How imed-pooled learns from the attributes of visitors and of arms. See docs/how-to/context.md."""
