"""The operator's side of a fleet: its folder, its nodes' files, and changes of its key."""
