"""Radio maps: each AP's loss at every place, from a ray tracer or fitted to measurements."""
