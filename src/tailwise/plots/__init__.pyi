from .dependence import correlations as correlations
from .dependence import density as density
from .dependence import pairs as pairs
from .dependence import tail_concentration as tail_concentration
from .risk import allocation as allocation
from .risk import exceedance as exceedance
from .runs import levels as levels
from .runs import traces as traces
