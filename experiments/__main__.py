"""./run results [NAME ...]: run the manual's experiments, or all, and put their results into the manual."""

import argparse
import hashlib
import sys
from importlib.metadata import version
from pathlib import Path

from experiments import manual, pictures, store
from experiments.catalogue import EXPERIMENTS
from experiments.experiment import ROOT, SCENARIOS, Experiment
from experiments.public_data import FILES
from experiments.runner import Runner
from otamax import code_fingerprint, files
from otamax.cli import console
from otamax.cli.exits import guarded
from otamax.errors import InputError

PICTURES = "pictures"
NAMES = {name: one.about for name, one in EXPERIMENTS.items()} | {PICTURES: pictures.ABOUT}
INTERRUPTED = 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="./run results", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default all whose files are given")
    parser.add_argument("--list", action="store_true", help="name the experiments")
    parser.add_argument(
        "--manual", action="store_true", help="run nothing; fill the manual from the CSV files"
    )
    parser.add_argument("--workers", type=int, metavar="N", help="by default one for each core")
    for name, what in FILES.items():
        parser.add_argument(f"--{name}", type=Path, dest=name, metavar="FILE", help=what)
    return parser


def _public_files(arguments: argparse.Namespace) -> dict[str, Path]:
    given = {name: path for name in FILES if (path := getattr(arguments, name))}
    for name, path in given.items():
        if not path.is_file():
            raise InputError(f"--{name} {path}: there is no such file. Pass {FILES[name]}.")
    return {name: path.resolve() for name, path in given.items()}


def _lack(name: str, public: dict[str, Path]) -> str | None:
    """What to say if an experiment needs a public file that was not given, and else None."""
    needs = EXPERIMENTS[name].needs if name in EXPERIMENTS else ()
    flags = " and ".join(f"--{need} FILE" for need in needs if need not in public)
    return f"{name} needs {flags}. For such files, see docs/internals/experiments.md." if flags else None


def _choose(names: list[str], public: dict[str, Path]) -> list[str]:
    """The experiments to run. One that is named must be able to; with no names, the others are left."""
    for name in names:
        if name not in NAMES:
            raise InputError(f'there is no experiment "{name}". Choose from: {", ".join(NAMES)}.')
        if lack := _lack(name, public):
            raise InputError(lack)
    for name in () if names else NAMES:
        if lack := _lack(name, public):
            console.warn(f"Left as it is: {lack}")
    return list(dict.fromkeys(names)) or [name for name in NAMES if not _lack(name, public)]


def folder_of(experiment: Experiment, public: dict[str, Path]) -> Path:
    """The folder for an experiment's trials, named after all that they depend on, so that none is stale."""
    digest = hashlib.sha256(f"{code_fingerprint.FINGERPRINT} {version('numpy')} {version('scipy')}".encode())
    sources = [*sorted(SCENARIOS.parent.rglob("*.py")), *sorted(SCENARIOS.glob("*.yaml"))]
    sources += sorted(ROOT.glob("examples/schemes/*.py"))
    for path in (*sources, *(public[name] for name in experiment.needs)):
        digest.update(path.read_bytes())
    return ROOT / "results" / f"{experiment.name}-{digest.hexdigest()[:8]}"


def _run(experiment: Experiment, public: dict[str, Path], workers: int | None) -> None:
    folder = folder_of(experiment, public)
    with files.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with console.progress() as progress:
        rows = experiment.run(Runner(folder, public, workers, progress.status, console.say))
    changed = store.write(ROOT, experiment.name, rows)
    path = store.path_of(ROOT, experiment.name).relative_to(ROOT)
    console.show(f"{path}: {len(rows) - len(changed)} of {len(rows)} rows are as they were stored")
    if experiment.table:
        console.show(experiment.table(store.read(ROOT, experiment.name)))


def main() -> None:
    arguments = _parser().parse_args()
    if arguments.list:
        return console.show("\n".join(f"{name:20}{about}" for name, about in NAMES.items()))
    if arguments.workers is not None and arguments.workers < 1:
        raise InputError(f"--workers {arguments.workers}: ask for at least 1.")
    public = _public_files(arguments)
    for name in () if arguments.manual else _choose(arguments.names, public):
        console.show(f"{name}: {NAMES[name]}", "bold")
        if name == PICTURES:
            pictures.draw_all(ROOT / "docs")
        else:
            _run(EXPERIMENTS[name], public, arguments.workers)
    for path in manual.update(ROOT):
        console.show(f"Rewrote {path.relative_to(ROOT)}")


if __name__ == "__main__":
    try:
        guarded("run results", main)
    except KeyboardInterrupt:
        console.say("Interrupted. The same command resumes.")
        sys.exit(INTERRUPTED)
