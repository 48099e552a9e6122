"""Takes a fleet's new swarm key to every node that it is meant for."""
