"""The training loop, and the learner, replay and solver actors that it drives."""
