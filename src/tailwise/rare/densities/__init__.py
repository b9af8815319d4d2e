"""The kinds of importance density."""
