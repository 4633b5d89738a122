"""Small simulated recordings with their truth, which `olfdata demo` reads."""
