"""Problems that a scenario file cannot hold. Each seed draws a new problem of the same kind."""
