"""The deployments of `serve --demo`, and their simulated visitors."""
