"""Training the expert for a contended Wi-Fi channel, on the reward of the whole swarm."""
