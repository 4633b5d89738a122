"""Event-driven networks of integrate-and-fire cells."""
