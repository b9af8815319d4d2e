"""Copula families and constructions, one to a file."""
