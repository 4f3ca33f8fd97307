"""Virtual Plutos: an iiod server for each node, in front of the shared medium."""
