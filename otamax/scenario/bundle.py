"""Copies a scenario into one folder with every file that it names, to take to another host."""

import os
import shutil
from importlib.machinery import PathFinder
from pathlib import Path

from msgspec import structs

from channel_sim.config import Interferer
from otamax import files
from otamax.errors import InputError
from otamax.scenario.loader import Scenario
from otamax.scenario.saving import save_scenario


def write_bundle(scenario: Scenario, folder: Path) -> Path:
    """Writes the bundle to a new or empty folder, and returns its scenario file."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is taken, and is left as it is. Name a new or an empty folder.")
    with files.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        sources = tuple(
            _with_copied_recording(source, folder, Path("recordings", str(number)))
            for number, source in enumerate(scenario.channel.interference)
        )
        for name in (scenario.protocol, scenario.channel.fading):
            _copy_module(name, scenario, folder)
        _copy_named_files(scenario, folder)
    channel = structs.replace(scenario.channel, interference=sources)
    save_scenario(structs.replace(scenario, channel=channel), path := folder / "scenario.yaml")
    return path


def _with_copied_recording(source: Interferer, folder: Path, place: Path) -> Interferer:
    """The interferer, with its recording copied to `place` in the bundle's `folder`."""
    from sigmf.sigmffile import get_sigmf_filenames

    if source.path is None:
        return source
    (folder / place).mkdir(parents=True)
    for part in {Path(source.path), *map(Path, get_sigmf_filenames(source.path).values())}:
        if part.is_file():
            shutil.copyfile(part, folder / place / part.name)
    return structs.replace(source, path=(place / Path(source.path).name).as_posix())


def _copy_named_files(scenario: Scenario, folder: Path) -> None:
    """Copies the files that the options of a fading model name, in or below the scenario's folder."""
    for path in (Path(text) for text in scenario.channel.options.values() if isinstance(text, str)):
        if not path.is_absolute() and ".." not in path.parts and os.path.isfile(scenario.folder / path):
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(scenario.folder / path, folder / path)


def _copy_module(name: str, scenario: Scenario, folder: Path) -> None:
    """Copies a user's module or package, unless it is an installed one. It is not imported."""
    module, colon, _ = name.partition(":")
    top = module.partition(".")[0]
    found = PathFinder.find_spec(top, [str(scenario.folder.resolve()), str(Path.cwd())]) if colon else None
    if found is not None and found.submodule_search_locations:
        package = next(iter(found.submodule_search_locations))
        ignored = shutil.ignore_patterns("__pycache__", folder.name)
        shutil.copytree(package, folder / top, ignore=ignored, dirs_exist_ok=True)
    elif found is not None and found.origin:
        shutil.copy(found.origin, folder)
