"""What the counts say about lift, the graph and the strategy. Nothing here decides anything."""
