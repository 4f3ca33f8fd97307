"""What a node is told: the radio's settings, a trial's rules, and how values become a protocol's."""
