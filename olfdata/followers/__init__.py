"""Connection probability against distance, corrected for the field of view."""
