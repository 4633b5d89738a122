"""Which responses pass a test, and how often that test passes where there is none."""
