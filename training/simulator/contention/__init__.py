"""The fast simulator of one shared Wi-Fi channel. ns-3 is its judge; see docs/simulator.md."""
