"""From files to results: one recording, or a whole study."""
