"""Events that lie in the rare regimes of mixture copulas."""
