"""A night's page, and a static site with a calendar of them."""
