"""`otamax.simulate_team`: a team's own programs in one process, on a simulated clock."""
