"""Finds meteors, satellites, lightning and animals in a stream of frames."""
