"""Grids of long-time states: blocks, devices and storage."""
