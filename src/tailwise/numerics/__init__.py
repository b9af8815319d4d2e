"""Log-space arithmetic, quadrature, tables, random streams and compiled kernels."""
