"""The rules of a deployment: deciding, rewarding, importing and changing it."""
