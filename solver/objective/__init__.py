"""What an association costs. Start at objective.py."""
