"""Keys, challenges and replay windows: which frames are authentic and fresh."""
