"""Deciding again and again, where each handover has a price. Start at steady.py."""
