"""Where the position of a node comes from."""
