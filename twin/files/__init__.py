"""Reading what users bring, and writing what must last."""
