"""The flight record: what a router knew of the swarm, in an MCAP file."""
