"""How a run is judged, kept or paused alters nothing that nodes send or hear."""

import random

import pytest

import otamax
from channel_sim.models.medium import Medium
from otamax.bench import session
from otamax.engine.calibration import calibrator
from tests.support import VALUES, scenario

WHERE = {
    "ideal": {"level": "ideal"},
    "iq": {"level": "iq"},
    "sim": {"radios": "sim"},
    "virtual-pluto": {"radios": "virtual-pluto"},
}


def random_plan(seed, on_a_bench):
    rng = random.Random(seed)
    protocol = ["finite-time", "exact", "follow", "robust", "tdma", "async"][seed % (5 if on_a_bench else 6)]
    channel = {
        "doppler_hz": rng.choice([None, 3]),
        "snr_db": rng.choice([-3, 5]),
        "clock_ppm": 15,
        "clock_drift_ppm_per_s": rng.choice([0, 0.3]),
        "interference": rng.choice([[], [{"kind": "bursts", "power_db": 10}]]),
    }
    return scenario(
        protocol=protocol,
        rounds=3,
        attempts=1,
        seed=seed,
        pace=rng.choice([1, 0.6]) if protocol == "async" else 1,
        round_s=rng.choice([None, 0.05]),
        topology="line",
        channel=channel,
        radio={"duplex": rng.choice(["full", "half"])},
        frame={"samples": 4096},
    )


def pause(network):
    """As the bench's own thread does, when the caller has taken two seconds."""
    if isinstance(bench := network._session, session.BenchSession):
        bench.use(bench.nodes.pause)
        bench._idle_since_s -= 2 * calibrator._STALE_S


def history(plan, where, pauses, **observing):
    rounds = []
    with otamax.connect(plan, **where, **observing) as network:
        for _ in range(3):
            trial = network.start()
            while not trial.done:
                now = trial.step()
                rounds.append((now.states, now.sending))
                if pauses and now.number < 3:
                    pause(network)
    record = otamax.load_record(trial.result().record)
    return rounds, [record.array("snr_db", number).tobytes() for number in record.trials]


@pytest.mark.parametrize(
    ("level", "seed"),
    [
        *(("ideal", seed) for seed in range(6)),
        *(("iq", seed) for seed in range(18)),
        *(("sim", seed) for seed in range(5)),
        *(pytest.param("virtual-pluto", seed, marks=pytest.mark.pluto) for seed in (5, 6)),
    ],
)
def test_tolerance_trace_captures_and_pauses_change_no_state(level, seed):
    plan = random_plan(seed, on_a_bench="radios" in WHERE[level])
    plain = history(plan.replace(tolerance=20), WHERE[level], pauses=False)
    watched = history(plan.replace(tolerance=0), WHERE[level], True, trace=True, record_iq=level != "ideal")
    assert plain == watched


@pytest.mark.parametrize("level", ["ideal", "iq"])
@pytest.mark.parametrize("seed", range(6))
def test_keeping_a_record_changes_no_state(level, seed):
    plan = random_plan(seed, on_a_bench=False)
    traces = [otamax.simulate(plan, level=level, trace=True, out=out)[0].trace for out in (None, "run")]
    assert traces[0] == traces[1]


def test_every_simulated_frame_is_counted_in_one_key_or_the_other(monkeypatch):
    frames, advance = [], Medium.advance
    monkeypatch.setattr(Medium, "advance", lambda medium, samples: frames.append(advance(medium, samples)))
    with otamax.connect(scenario(rounds=2, tolerance=0)) as network:
        results = [network.ask(VALUES) for _ in range(3)]
    assert sum(result.frames + result.overhead_frames for result in results) == len(frames)
    assert results[0].overhead_frames > results[1].overhead_frames > calibrator.QUIET_FRAMES
    assert otamax.simulate(scenario(), level="ideal")[0].overhead_frames == 0


def test_async_nodes_that_are_stepped_do_not_outrun_a_cut():
    plan = scenario(list("abcd"), protocol="async", topology="line", rounds=12)
    with otamax.connect(plan, radios="sim") as network:
        trial = network.start([30, 16, 17, 18])
        first = trial.step().states
        network._session._closing.wait(0.15)  # time enough for free-running nodes to take six steps
        network.set_topology({"edges": []})
        while not trial.done:
            trial.step()
    assert (trial.result().status, trial.result().final) == ("not-agreed", first)
    assert otamax.load_record(trial.result().record).links(0, 2) == {}
