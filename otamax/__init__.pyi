from .api import connect, run_bench, simulate, sweep
from .client.answer import Answer
from .client.joining import join
from .client.node import Node
from .client.simulation.team import TeamRun, simulate_team
from .engine.result import Result
from .engine.run.trial import Round, Trial
from .errors import BenchError, InputError
from .network import Network
from .scenario.loader import Scenario, build_scenario, load_scenario
from .studies.stored_sweep import load_sweep
from .views.report.record import Record, load_record

__all__ = [
    "Answer",
    "BenchError",
    "InputError",
    "Network",
    "Node",
    "Record",
    "Result",
    "Round",
    "Scenario",
    "TeamRun",
    "Trial",
    "build_scenario",
    "connect",
    "join",
    "load_record",
    "load_scenario",
    "load_sweep",
    "run_bench",
    "simulate",
    "simulate_team",
    "sweep",
]
