"""The search over associations. Start at search.py."""
