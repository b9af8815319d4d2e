"""Risk measures, their allocation, and their bounds."""
