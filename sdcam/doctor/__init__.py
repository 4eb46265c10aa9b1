"""Checks a device, and measures what it can record."""
