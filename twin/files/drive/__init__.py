"""The steps from a drive test's columns to path losses. Start at ../measurements.py."""
