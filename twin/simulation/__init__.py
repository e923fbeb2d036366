"""Run a plan as a network would, and hold it to its promises. Start at verification.py."""
