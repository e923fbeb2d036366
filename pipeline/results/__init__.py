"""What an experiment measured, as one long table, and its intervals. Start at table.py."""
