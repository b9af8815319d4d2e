"""Poisson arrivals, and processes with independent increments on a grid of times."""

import lazy_loader

# The public names are listed in the stub beside this file and imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
