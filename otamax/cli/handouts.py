"""The files that `otamax demo --copy` hands out."""

from pathlib import Path

from otamax import files

_EXAMPLES = (
    "*.yaml",
    "*.csv",
    "*.py",
    "*.ipynb",
    "team/*.py",
    "team/*.yaml",
    "schemes/*.py",
    "schemes/*.yaml",
)
_HARDWARE = ("README.md", "*.yaml", "*.rules")
# By name, since a clone's folder may also hold its user's inventory.
_DEPLOY = (
    "README.md",
    "Containerfile*",
    "compose.yaml",
    "inventory.example.yaml",
    "playbook.yaml",
    "scenario.yaml",
    "systemd/*",
)
_HANDOUTS = {"examples": ("", _EXAMPLES), "hardware": ("hardware", _HARDWARE), "deploy": ("deploy", _DEPLOY)}
"""For each of the project's folders: where its files go, and which."""


def _home() -> Path:
    """The folder that holds examples/. A wheel has it inside the package, and a clone beside it."""
    package = Path(__file__).parents[1]
    return package if (package / "examples").is_dir() else package.parent


def copy_handouts(folder: Path) -> int:
    """Copy all the files or, if one's name is taken, none. Returns how many."""
    copies = {
        folder / target / path.relative_to(_home() / source): path
        for source, (target, patterns) in _HANDOUTS.items()
        for pattern in patterns
        for path in sorted((_home() / source).glob(pattern))
    }
    for copy in copies:
        files.check_new(copy)
    for copy, path in copies.items():
        files.create(copy, path.read_text(encoding="utf-8"))
    return len(copies)
