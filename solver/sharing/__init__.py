"""APs that share channels. Start at settling.py."""
