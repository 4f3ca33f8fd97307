"""Work that a test can do without, as it never looks at the outcome. Its forks take the same shortcuts."""

import os

_TAKEN = "TESTS_SHORTCUTS"  # in the environment, the names of the shortcuts that the test has asked for


def undrawn(set_attribute):
    from otamax.studies.sweep import Sweep

    set_attribute(Sweep, "_draw", lambda *_: None)


def draft(set_attribute):
    from otamax.views.plots import style
    from otamax.views.report import prediction

    coarse = {"savefig.dpi": 30, "figure.constrained_layout.use": False, "pdf.fonttype": 3}
    set_attribute(style, "_STYLE", style._STYLE | coarse)
    set_attribute(style, "_IN_A_COLUMN", style._IN_A_COLUMN | coarse)
    set_attribute(prediction, "_MOST_TRIALS", 1)


def take(shortcut, monkeypatch):
    shortcut(monkeypatch.setattr)
    monkeypatch.setenv(_TAKEN, shortcut.__name__, prepend=" ")


def take_those_of_the_test():
    for name in os.environ.get(_TAKEN, "").split():
        globals()[name](setattr)
