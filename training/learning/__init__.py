"""IPPO-DM: networks, rollout storage, rewards, the update, and the run around them."""
