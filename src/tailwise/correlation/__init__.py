"""Target correlations: matching them, repairing matrices, and reordering samples."""
