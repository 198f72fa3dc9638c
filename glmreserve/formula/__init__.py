"""Formulas and expressions over the long table, and the design matrices that they give."""
