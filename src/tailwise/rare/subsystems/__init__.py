"""Divide a series system into subsystems, and learn how each fails while the others rest."""
