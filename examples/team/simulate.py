"""Runs robot.py's function for all four robots in one process. r4 loses its power after 3 s."""

from robot import SCENARIO, drive, start_of

import otamax

scenario = otamax.load_scenario(SCENARIO)
run = otamax.simulate_team(
    scenario,
    lambda node: drive(node, start_of(scenario, node.name)),
    quorum="majority",
    outages={"r4": [(3.0, None)]},
)
for name, said in run.returned.items():
    print(said or f"{name} was lost.")
