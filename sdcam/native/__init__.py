"""The only code that calls the C library. cffi releases the GIL around every call."""
