"""Simulations in this process: comparing strategies, and the paper's experiments."""
