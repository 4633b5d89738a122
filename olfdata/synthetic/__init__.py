"""From true rates to what a rig records: spikes, calcium traces and movies."""
