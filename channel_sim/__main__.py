from otamax.cli.channel import main

main()
