"""Least squares, noise, outliers, model selection and intervals. Nothing here knows of diodes.

`problem` says what a caller supplies, and `selection.select` is the way in.
"""
