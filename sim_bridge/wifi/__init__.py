"""One shared 802.11 channel, played by ns-3, and the flights on it."""
