"""The capture service: source → quantizer → bounded queue → disk or link, and what watches it."""
