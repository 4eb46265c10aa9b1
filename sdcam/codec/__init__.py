"""Quantizing and reconstructing single images."""
