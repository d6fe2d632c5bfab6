"""Geometry, path loss, shadowing, fading and logged channels."""
