"""The node's two loops: the commanded one under a controller, and the autonomous one.

Both take the step in `free_step` where they keep no common rounds. `robot_process` runs either for a robot.
"""
