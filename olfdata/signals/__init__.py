"""From recordings to responses: motion, extraction, ΔF/F, events and alignment."""
