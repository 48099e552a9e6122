"""Neighbours and their states, link cost, beacon timing, and hop-by-hop recovery and pacing."""
