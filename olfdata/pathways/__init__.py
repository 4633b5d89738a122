"""Interneuron partner groups, their overlap and the capacity that it implies."""
