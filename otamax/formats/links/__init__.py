"""Reads measured links, in each form that they come in.

`forms` tells which form a file has, and `graph`, `lists`, `matrix`, `square` and `table` each turn one form
into `rows`. `reader` turns those into a level for each link.
"""
