"""Statistics of response patterns that several topics use. Internal."""
