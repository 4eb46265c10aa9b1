"""One module for each subcommand.

Each has a docstring, EXAMPLES, OPTIONS and run(). It may have GROUPS of more options by title, and
SETTINGS, which are left as text by their flags, to be merged with a file.
"""
