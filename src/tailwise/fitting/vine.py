"""The choice and fit of a vine's pair copulas, by pyvinecopulib."""

from tailwise.copulas.vine import VineCopula, import_pyvinecopulib
from tailwise.errors import UnsupportedError
from tailwise.fitting.evidence import Evidence
from tailwise.fitting.likelihood import Solution

_FAMILIES = "indep", "gaussian", "student", "clayton", "gumbel", "frank", "joe"


def fit_vine(evidence: Evidence) -> Solution:
    pv = import_pyvinecopulib()
    if evidence.with_intervals:
        raise UnsupportedError(
            f"A vine is not fitted to the ties or censoring of {evidence.with_intervals}."
        )
    families = [getattr(pv.BicopFamily, name) for name in _FAMILIES]
    controls = pv.FitControlsVinecop(family_set=families, selection_criterion="bic")
    vine = pv.Vinecop.from_data(evidence.middle, controls=controls)
    note = "A vine's structure is chosen from the data, so no standard errors are justified."
    return Solution(VineCopula(vine), None, [note], vine.loglik(evidence.middle))
