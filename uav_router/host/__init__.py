"""Sets a computer up for the router, and checks it before a flight."""
