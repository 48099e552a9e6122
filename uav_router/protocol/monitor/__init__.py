"""What a router tells those who watch the swarm. It stands above the router, and does no I/O."""
