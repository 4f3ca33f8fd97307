"""Scripts that check the product in long seeded runs, many with faults; see docs/internals/evidence.md."""
