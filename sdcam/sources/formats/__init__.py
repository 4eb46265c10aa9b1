"""Readers of other people's files. Each takes a path, and yields the file's frames."""
