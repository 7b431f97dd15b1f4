"""Fewer columns or fewer rows: principal components, factors, self-organising maps and cells."""
