"""Compartmental models: their files, their structure, and what can be derived from it."""
