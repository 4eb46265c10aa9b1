"""Trains the network of the "best" decoder."""
