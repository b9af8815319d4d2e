"""Figures, with matplotlib. Each function takes axes, or makes them, and returns them."""

import lazy_loader

# The public names are listed in the stub beside this file and imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
