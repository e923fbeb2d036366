"""Tables, figures and maps for people."""
