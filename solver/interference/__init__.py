"""Cells that hear one another. Start at fixed_point.py."""
