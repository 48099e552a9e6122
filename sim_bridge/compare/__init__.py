"""`uav-swarm compare`: many flights, side by side."""
