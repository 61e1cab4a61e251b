"""Qualification of an installation: known answers, the run against them, and its report."""
