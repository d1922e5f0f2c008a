"""Tests of a location or location-scale shift."""
