"""The losses, each a `Family`."""
