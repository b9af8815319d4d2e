"""Estimation from data, the choice of a family, and checks of fit."""
