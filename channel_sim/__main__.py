"""`python -m channel_sim`, which is the command `channel-sim`."""

from otamax.cli.channel import main

main()
