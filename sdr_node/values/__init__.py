"""Where a node's value comes from: a constant, a sensor, a stream or a robot's program."""
