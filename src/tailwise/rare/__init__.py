"""Rare events: splitting, importance sampling, exact boxes and MCMC."""

from tailwise.rare import kernels as kernels
