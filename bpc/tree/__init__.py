"""The search as a whole: the loop over nodes, the presets, checkpoints and the cluster."""
