"""Collective tube MPC."""
