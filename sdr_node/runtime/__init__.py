"""The node's two loops: the commanded one under a controller, and the autonomous one."""
