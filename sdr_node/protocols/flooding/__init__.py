"""Flooding the highest word: who sends a value frame when. `async`, `exact` and `follow` build on it."""
