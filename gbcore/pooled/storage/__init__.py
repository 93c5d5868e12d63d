"""Handing the model over in parts, and taking it back, also as release 0.2.0 stored it."""
