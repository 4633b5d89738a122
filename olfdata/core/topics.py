"""The packages that hold a topic each, all with the same modules."""

TOPICS = ("followers", "pathways", "morphing", "sparseness", "decorrelation", "granule")
