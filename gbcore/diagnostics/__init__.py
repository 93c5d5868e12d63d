"""What the counts say about the graph and about the strategy. Nothing here decides anything."""
