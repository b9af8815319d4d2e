"""The one list of copulas that the contract tests run on. A new family adds a line here."""

import tailwise as tw

MIXED_SIGNS = [[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]]
SINGULAR = [[1, 0.5, 0.5], [0.5, 1, -0.5], [0.5, -0.5, 1]]

COPULAS = {
    "independence": tw.IndependenceCopula(3),
    "normal": tw.NormalCopula(MIXED_SIGNS),
    "normal-pca": tw.NormalCopula(MIXED_SIGNS, factor="pca"),
    "normal-singular": tw.NormalCopula(SINGULAR),
    "student": tw.StudentCopula(MIXED_SIGNS, df=4.5),
    "student-singular-pca": tw.StudentCopula(SINGULAR, df=3, factor="pca"),
    "student-tiny-df": tw.StudentCopula(0.5, df=0.05),
    "student-survival": tw.StudentCopula(0.5, df=1).survival(),
    "clayton": tw.ClaytonCopula(2, dim=3),
    "clayton-strong": tw.ClaytonCopula(200),
    "clayton-survival": tw.ClaytonCopula(0.7, dim=4).survival(),
    "gumbel": tw.GumbelCopula(2, dim=3),
    "gumbel-strong": tw.GumbelCopula(200),
    "gumbel-survival": tw.GumbelCopula(1.3).survival(),
    "frank": tw.FrankCopula(5, dim=3),
    "frank-strong": tw.FrankCopula(100),
}

WITHOUT_DENSITY = {"normal-singular", "student-singular-pca"}
