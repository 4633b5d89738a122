"""Pattern decorrelation by threshold-linear networks and the olfactory bulb."""
