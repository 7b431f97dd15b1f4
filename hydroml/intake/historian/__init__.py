"""Logs that are not one complete row for each sample, and their alignment on one time base."""
