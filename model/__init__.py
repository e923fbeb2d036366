"""Learning: features, networks, replay memory, the training step and saved policies."""
