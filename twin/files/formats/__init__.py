"""Each file format as rows of text, for ../tables.py. Start at detect.py."""
