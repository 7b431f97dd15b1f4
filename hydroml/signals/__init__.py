"""Spectra, band levels and envelopes of waveforms: in NumPy, and as torch modules that export."""
