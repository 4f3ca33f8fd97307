"""The doctor's diagnosis: turns a bench's measurements into findings, tables and a twin."""

import platform
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from msgspec import structs

from baseband.arrays import Bools, Floats
from otamax.engine.calibration.calibrator import OCCUPIED_DB, Survey, occupied
from otamax.engine.calibration.twin import clock_ppm, twin_settings
from otamax.record.writer import software
from otamax.scenario.derive import protocol_of
from otamax.scenario.loader import Scenario, dump_settings
from otamax.words import (
    SELF_CHANGE_ADVICE,
    TRY_HALF_DUPLEX,
    after_self_test,
    describe_parts,
    list_some,
    provenance,
    radio_kinds,
)
from sdr_node.radios import SelfTest

_GOOD_SNR_DB = 15.0
_MOST_SELF_INTERFERENCE_DB = 35.0
_CLIPPING_DBFS = -6.0  # a beacon this loud clips
_LEAST_HEADROOM_DB = 11.0
_MOST_MATRIX_NODES = 20

Severity = Literal["fault", "warning"]
TextTable = tuple[str, list[str], list[list[str]]]  # a title, a header and rows


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong with a bench, and what to do about it."""

    severity: Severity
    kind: str
    nodes: list[str]
    text: str
    advice: str


def _number(value: float) -> float | None:
    return round(float(value), 2) if np.isfinite(value) else None


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.1f}" if isinstance(value, float) else str(value)


@dataclass
class Diagnosis:
    """All that the doctor has measured and concluded. `examine` fills it step by step."""

    scenario: Scenario
    radios: dict[str, dict[str, Any]] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    link_snr_db: dict[str, dict[str, float | None]] = field(default_factory=dict)  # by receiver, then sender
    strongly_connected: bool = False
    hops: int | None = None
    details: dict[str, dict[str, Any]] = field(default_factory=dict)  # by radio, for `report`
    timed: tuple[str, int] = ("", 0)  # the protocol whose round is timed, and the samples in its frame
    _measured: dict[str, Floats] = field(default_factory=dict)
    _self_tests: dict[str, SelfTest] = field(default_factory=dict)

    def note_self_test(self, name: str, found: SelfTest) -> None:
        self._self_tests[name] = found
        self.radios[name] |= {"self_test": found.verdict, "self_test_saw": found.text}

    def _add(self, severity: Severity, kind: str, which: Bools, text: str, advice: str) -> None:
        """Add a finding about the nodes in `which`, if there are any."""
        if names := [name for name, chosen in zip(self.link_snr_db, which, strict=True) if chosen]:
            self.findings.append(Finding(severity, kind, names, f"{list_some(names)}: {text}", advice))

    def interpret(self, present: Bools, calibration: dict[str, Floats], changed: dict[int, str]) -> None:
        """Draw the findings from a calibration with a survey. Only nodes that lasted through it count."""
        nodes = np.flatnonzero(present)
        names = [self.scenario.names[node] for node in nodes]
        found = {key: values[np.ix_(*[nodes] * values.ndim)] for key, values in calibration.items()}
        snr_db = found["link_snr_db"]
        others = np.where(np.eye(len(names), dtype=bool), np.nan, snr_db)
        best_db = np.fmax.reduce(others, axis=1)
        self_interference_db = np.diag(snr_db) - best_db
        self._measured = found
        ppm = clock_ppm(found["trim_hz"], found["aligned"], self.scenario.radio.frequency_hz)
        measured = {"clock_ppm": ppm, "self_interference_db": self_interference_db}
        measured |= {key: found[key] for key in ("noise_dbfs", "rx_gain_db", "headroom_db")}
        for row, name in enumerate(names):
            self.radios[name] |= {key: _number(values[row]) for key, values in measured.items()}
            self.link_snr_db[name] = {
                sender: _number(value) for sender, value in zip(names, others[row], strict=True)
            }
        for node, text in changed.items():
            self._add(
                "fault",
                "changed-by-itself",
                nodes == node,
                f"its radio changed by itself: {text}.",
                SELF_CHANGE_ADVICE,
            )
        if changed:
            return  # the links would be blamed for it
        masked = self._judge_self_interference(np.diag(snr_db), best_db)
        if len(names) > 1 and not (masked & np.isnan(best_db)).any():  # or sound ports would be blamed
            self._judge_links(names, Survey(snr_db, found["link_scatter_db"]), others)
        self._judge_band(found)
        self._add(
            "warning",
            "weak-links",
            (best_db < _GOOD_SNR_DB) & ~masked,  # self-interference lowers the gain, and so the SNR
            f"no link is above {_GOOD_SNR_DB:g} dB SNR.",
            "Raise radio.tx_gain_db or shorten the paths. `exact` needs the least SNR.",
        )
        self._add(
            "fault",
            "clipping",
            found["headroom_db"] < _LEAST_HEADROOM_DB,
            "the converter clips during calibration.",
            "Lower radio.tx_gain_db, remove radio.rx_gain_db, or add attenuators.",
        )

    def _judge_self_interference(self, self_snr_db: Floats, best_db: Floats) -> Bools:
        """Warn of nodes whose self-interference masks their neighbours, and return which they are.

        In half duplex, `self_snr_db` is NaN.
        """
        clips = self_snr_db + self._measured["noise_dbfs"] > _CLIPPING_DBFS
        hears_nobody = np.isnan(best_db) & (len(best_db) > 1)
        masked = (self_snr_db - best_db > _MOST_SELF_INTERFERENCE_DB) | (clips & hears_nobody)
        self._add(
            "warning",
            "self-interference",
            masked,
            f"its self-interference is over {_MOST_SELF_INTERFERENCE_DB:g} dB above its best neighbour's "
            "signal, and masks it.",
            f"{TRY_HALF_DUPLEX} Or move its two antennas apart, cross their polarisation, "
            "or bring the radios closer.",
        )
        return masked

    def _judge_links(self, names: list[str], survey: Survey, others: Floats) -> None:
        """Find dead ports, a partitioned network, and a `hops` that is too low."""
        cures = np.array([after_self_test(self._self_tests.get(name)) for name in names])
        for cure in dict.fromkeys(cures.tolist()):
            dead = survey.unheard() & (cures == cure)
            self._add("fault", "dead-transmitter", dead, "no other radio hears its transmitter.", cure)
        self._add(
            "fault",
            "deaf-receiver",
            np.isfinite(others).sum(axis=1) == 0,
            "its receiver hears no other radio.",
            "Check the antenna or cable on its RX port. If that is sound, restart or swap the radio.",
        )
        links = survey.dependable_links()
        if len(links.parts) > 1:
            text = (
                f"The network is not strongly connected. Its parts are {describe_parts(links.parts, names)}."
            )
            advice = "Fix any dead port first. Then move the parts closer, or raise radio.tx_gain_db."
            self.findings.append(Finding("fault", "not-connected", names, text, advice))
        elif len(names) == len(self.radios):
            self.strongly_connected, self.hops = True, links.hops
            given = self.scenario.hops or links.hops
            if (
                given < links.hops
                and protocol_of(structs.replace(self.scenario, protocol=self.timed[0])).trusts_hops()
            ):
                text = f"`hops` is {given}, but the network needs {links.hops}."
                self.findings.append(Finding("fault", "hops", [], text, "Raise `hops`, or remove it."))

    def _judge_band(self, found: dict[str, Floats]) -> None:
        """Find an interferer in what was heard while the bench was silent."""
        worst = int(found["peak_db"].argmax())
        if found["peak_db"][worst] > OCCUPIED_DB:
            where_mhz = (self.scenario.radio.frequency_hz + found["peak_hz"][worst]) / 1e6
            what = f"a signal near {where_mhz:.3f} MHz stands {found['peak_db'][worst]:.0f} dB over the noise"
        else:
            what = f"the noise floor jumps by {found['noise_swing_db'].max():.0f} dB"
        self._add(
            "fault",
            "occupied-band",
            occupied(found),
            f"the band is occupied: while the bench is silent, {what}.",
            "Move radio.frequency_hz by a few MHz within your band, or use cables.",
        )

    def to_dict(self) -> dict[str, Any]:
        keys = ("radios", "link_snr_db", "strongly_connected", "hops")
        return {key: getattr(self, key) for key in keys} | {
            "round": self.round_ms(),
            "findings": [vars(finding) for finding in self.findings],
        }

    def round_ms(self) -> dict[str, float] | None:
        """The times of a round's steps. Nodes work side by side, so the slowest radio sets each."""
        timed = [radio for radio in self.radios.values() if "load_ms" in radio]
        if not timed:
            return None
        parts = {key: max(radio[key] for radio in timed) for key in ("load_ms", "capture_ms", "compute_ms")}
        air_ms, total_ms = 1e3 * self.timed[1] / self.scenario.radio.sample_rate_hz, sum(parts.values())
        sums = {"air_ms": round(air_ms, 2), "rounds_per_s": round(1e3 / total_ms, 1)}
        return {"total_ms": round(total_ms, 2), **parts, **sums}

    def report(self) -> dict[str, Any]:
        """All that the developers need to see a bench as its user does."""
        found = self.to_dict()
        found["radios"] = {name: radio | self.details.get(name, {}) for name, radio in self.radios.items()}
        head = {
            "format": 1,
            "origin": self._origin(),
            "software": software(),
            "platform": platform.platform(),
        }
        return head | {"scenario": self.scenario.to_dict()} | found

    def twin(self) -> str | None:
        """The bench as a scenario's text, if two radios hear each other."""
        settings = (
            twin_settings(self.scenario, list(self.link_snr_db), self._measured) if self._measured else {}
        )
        if not settings or not settings["topology"]["edges"]:
            return None
        head = f"# The twin of a bench, from `otamax doctor`, {self._origin()}.\n"
        if self.scenario.radio.duplex == "half":
            head += "# Half duplex measures no self-interference, so this twin says nothing of full duplex.\n"
        return head + dump_settings(settings)

    def _origin(self) -> str:
        kinds = radio_kinds({name: radio for name, radio in self.radios.items() if radio["answers"]})
        return provenance("bench", kinds).replace("node processes ", "")

    def _table(self, title: str, columns: dict[str, str]) -> TextTable:
        rows = [[name, *(_cell(radio.get(key)) for key in columns)] for name, radio in self.radios.items()]
        return title, ["node", *columns.values()], rows

    def tables(self) -> list[TextTable]:
        """The terminal's tables: radios, levels, links and times."""
        tables = [
            self._table(
                f"Radios: {self._origin()}",
                {key: key for key in ("uri", "answers", "model", "serial", "firmware")}
                | {"self_test": "self-test"},
            )
        ]
        if self.link_snr_db:
            levels = {
                "clock_ppm": "clock, ppm",
                "noise_dbfs": "noise, dBFS",
                "rx_gain_db": "RX gain, dB",
                "headroom_db": "headroom, dB",
                "self_interference_db": "self-interference, dB",
            }
            tables.append(
                self._table(
                    "Levels (clock against the bench's mean, self-interference against the best neighbour)",
                    levels,
                )
            )
        if 1 < len(self.link_snr_db) <= _MOST_MATRIX_NODES:
            rows = [
                [name, *(_cell(heard[name]) for heard in self.link_snr_db.values())]
                for name in self.link_snr_db
            ]
            tables.append(("Link SNR in dB (rows send, columns receive)", ["", *self.link_snr_db], rows))
        if self.round_ms():
            steps = {"load_ms": "load the frame", "capture_ms": "capture", "compute_ms": "compute"}
            tables.append(self._table(f"Time in a round of {self.timed[0]}, ms", steps))
        return tables

    def timing(self) -> str:
        if (ms := self.round_ms()) is None:
            return "No round could be timed."
        return (
            f"A round takes about {ms['total_ms']:.1f} ms: {ms['load_ms']:.1f} to load the frame, "
            f"{ms['capture_ms']:.1f} to capture and {ms['compute_ms']:.1f} to compute. "
            f"That allows {ms['rounds_per_s']:.0f} rounds per second at most. "
            f"A real radio's capture includes the frame's {ms['air_ms']:.1f} ms on the air."
        )

    def summary(self) -> str:
        note = " Use --json for the link matrix." if len(self.link_snr_db) > _MOST_MATRIX_NODES else ""
        if len(self.scenario.nodes) == 1:
            return "One radio alone shows nothing of its links, its crystal or its antennas."
        if not self.strongly_connected:
            return "The network is not strongly connected." + note
        return (
            f"The network is strongly connected, {self.hops} hop{'' if self.hops == 1 else 's'} across.{note}"
        )
