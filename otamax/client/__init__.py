"""Runs one node from a scenario: inside a robot's program with `join`, or by itself as `otamax node`."""
