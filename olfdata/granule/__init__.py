"""The balance between mitral and granule cells."""
