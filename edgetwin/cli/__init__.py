"""The command line, with a file for each command.

A command imports its code only when it runs, so help and `solve` never pay for Ray.
"""
