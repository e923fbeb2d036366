"""Starts and bounds, from asking whether one energy level can be met. Start at relaxation.py."""
