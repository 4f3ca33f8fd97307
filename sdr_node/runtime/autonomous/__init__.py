"""A node with no controller, for `otamax node` and `otamax.join`.

`machine` and its tasks decide what the node does, with no I/O. `loop` carries that out through a `station`.
"""
