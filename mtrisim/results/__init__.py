"""Traces, metrics, statistics and the result folder."""
