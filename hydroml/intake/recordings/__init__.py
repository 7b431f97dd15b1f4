"""Waveforms and stored spectra, in each format that instruments write."""
