from sdr_node.cli import main

main()
