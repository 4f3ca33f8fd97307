"""What the campaigns' command lines share."""

import argparse


def parser_for(description: str | None) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)


def count(text: str) -> int:
    """The type of an argument that counts runs or rounds. A campaign of none would pass, and show nothing."""
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is too few. Ask for at least 1")
    return int(text)
