"""Readers of other people's files. Each has `read(path)`, which yields the file's frames."""
