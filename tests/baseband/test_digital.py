import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from baseband.arrays import FRAME_RMS, hash64
from baseband.multitone import slots, tones
from baseband.multitone.comb import RECEIVERS, TONES
from baseband.packet.ofdm import PacketFormat
from baseband.sync import beacon

pytestmark = pytest.mark.quick

LENGTHS = list(RECEIVERS)


def arrive(rng, frames, snr_db=20, offset=0.0):
    """Each row after an unknown delay and phase, with noise."""
    count = frames.shape[1]
    delays = rng.uniform(0, count, (len(frames), 1))
    moved = np.fft.ifft(np.fft.fft(frames) * np.exp(-2j * np.pi * (np.fft.fftfreq(count) * delays + delays)))
    noise = rng.normal(size=(*frames.shape, 2)) @ [1, 1j] * FRAME_RMS * 10 ** (-snr_db / 20) / 2**0.5
    return (moved * np.exp(2j * np.pi * offset * np.arange(count)) + noise).astype(np.complex64)


def test_scramble_is_splitmix64():
    assert int(hash64(0)[0]) == 0xE220A8397B1DCDAF


@given(st.lists(st.sets(st.integers(0, tones.SLOTS - 1), max_size=5), min_size=1, max_size=4))
def test_superposed_tone_frames_read_as_their_or(slot_sets):
    words = np.array([sum(1 << slot for slot in slots) for slots in slot_sets])
    frames = arrive(np.random.default_rng(1), tones.build(words, np.arange(len(words))), 30, offset=3e-4)
    assert tones.detect(frames.sum(axis=0, keepdims=True)).word[0] == np.bitwise_or.reduce(words)


def test_a_strong_tone_anywhere_activates_no_slot():
    rng = np.random.default_rng(1)
    carriers = 3 * np.exp(2j * np.pi * rng.uniform(-0.5, 0.5, (400, 1)) * np.arange(tones.SAMPLES))
    assert not tones.detect(arrive(rng, 0 * carriers) + carriers.astype(np.complex64)).heard.any()


@pytest.mark.parametrize(("samples", "bits"), [(128, 8), (512, 16), (512, 32), (4096, 1)])
def test_packets_decode_at_any_delay_and_the_power_of_a_full_frame(samples, bits):
    rng, packets = np.random.default_rng(1), PacketFormat(samples, bits)
    payloads = np.append(rng.integers(2**bits, size=50), [0, 2**bits - 1])[:, None]
    frames = packets.build(payloads)
    found = packets.decode(arrive(rng, frames + 0.4 * np.roll(frames, 1, axis=1), 10))
    assert found.heard.all() and (found.word == payloads).all()
    assert np.mean(abs(frames) ** 2) == pytest.approx(FRAME_RMS**2, rel=1e-3)


def test_the_signature_drops_damaged_packets():
    rng, packets = np.random.default_rng(1), PacketFormat(512, 16)
    payloads = rng.integers(2**16, size=(1000, 1))
    found = packets.decode(arrive(rng, packets.build(payloads), -7))
    assert 50 < found.heard.sum() < 950
    assert (found.word == payloads)[found.heard].all()


@pytest.mark.parametrize("offset_hz", [-190e3, -45_678, 0, 122, 120e3])
def test_beacon_gives_the_carrier_offset_beside_a_stronger_tone(offset_hz):
    captures = arrive(np.random.default_rng(1), beacon.build(np.arange(5)), 10, offset_hz / 1e6)
    seen = beacon.find(captures + np.exp(0.77j * np.arange(tones.SAMPLES)).astype(np.complex64))
    assert seen.found.all()
    assert seen.offset * 1e6 == pytest.approx(offset_hz, abs=15)


def test_no_beacon_is_found_in_noise():
    assert not beacon.find(arrive(np.random.default_rng(1), np.zeros((200, tones.SAMPLES)))).found.any()


@given(
    st.integers(4, slots.MAX_SLOTS),
    st.lists(st.integers(1, 2**52), min_size=1, max_size=4),
    st.integers(0, 99),
    st.sampled_from(LENGTHS),
)
def test_superposed_slot_frames_read_as_the_or_of_those_with_the_receivers_code(count, words, code, samples):
    words, codes = np.array(words) % (1 << count), np.full(len(words), code)
    frames = slots.build(words, codes, count, np.arange(len(words)), samples)
    capture = arrive(np.random.default_rng(1), frames, 40, offset=3e-4 if samples == 4096 else 3e-5).sum(
        axis=0, keepdims=True
    )
    everything = np.bitwise_or.reduce(words)
    found = slots.detect(capture, codes[:1], count).word[0]
    assert found & ~everything == 0 and (everything ^ found).bit_count() <= count // 6
    assert not slots.detect(capture, codes[:1] + 1, count).heard[0]


@pytest.mark.parametrize("samples", LENGTHS)
@pytest.mark.parametrize("count", [4, 16, 26, 52])
def test_no_clipped_mess_of_tones_activates_a_slot(count, samples):
    rng = np.random.default_rng(count)
    foreign = slots.build(rng.integers(1, 16, 300), np.arange(300), 16, np.arange(300), samples)
    clipped = np.clip(20 * arrive(rng, foreign, 60).view(np.float32), -1, 1).view(np.complex64)
    assert not slots.detect(clipped, 1000 + np.arange(300), count).heard.any()
    for codes in (1, 5):
        tones_each, needed, rank = slots.plan_slots(count, codes)
        assert (
            rank > 0
            and codes * slots.false_alarm(tones_each, needed, TONES - count * tones_each, rank) <= 1e-9
        )


def test_slots_are_read_in_the_time_that_a_burst_spares_and_the_burst_activates_none():
    rng, codes = np.random.default_rng(3), np.arange(200)
    words = 1 << rng.integers(16, size=200)
    during = (np.arange(tones.SAMPLES) - rng.integers(0, 1200, (200, 1))) % tones.SAMPLES < 2800
    bursts = during * arrive(rng, np.zeros((200, tones.SAMPLES)), -30)
    found = slots.detect(arrive(rng, slots.build(words, codes, 16, codes, tones.SAMPLES)) + bursts, codes, 16)
    assert np.mean(found.word == words) > 0.9 and not (found.word & ~words).any()
    assert np.array_equal(np.isfinite(found.snr_db), found.heard)
    assert not slots.detect(bursts, codes, 16).heard.any()


@pytest.mark.parametrize(("span", "period"), [(0.15, 505.1), (0.3, 143.3), (0.8, 1000), (0.2, 30_000)])
def test_no_beacon_is_found_in_a_chirp(span, period):
    within = (np.arange(tones.SAMPLES) + 997 * np.arange(30)[:, None]) % period
    chirps = np.exp(1j * np.pi * span * within * (within / period - 1))
    assert not beacon.find(
        arrive(np.random.default_rng(1), 0 * chirps) + chirps.astype(np.complex64)
    ).found.any()
