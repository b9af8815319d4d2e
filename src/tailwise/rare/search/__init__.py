"""Searches for the modes of an event."""
