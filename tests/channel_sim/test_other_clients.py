"""Other people's software on the virtual Pluto."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from experiments import GNURADIO_PYTHON
from tests.support import EXAMPLES, PATIENCE_S


@pytest.mark.pluto
@pytest.mark.hosts
@pytest.mark.gnuradio
@pytest.mark.parametrize("mode", ["cyclic", "stream"])
def test_gnu_radio_carries_a_tone_from_one_to_another_without_a_warning(mode):
    plan, tone = EXAMPLES / "looped-plutos.yaml", Path(__file__).with_name("gnuradio_tone.py")
    script = f"""
        ip link set lo up
        mkfifo uris
        {sys.executable} -m channel_sim {plan} --virtual-pluto --port 30431 >uris 2>log &
        trap "kill $!" EXIT
        exec 3<uris; read -r first <&3
        timeout {PATIENCE_S // 2} {GNURADIO_PYTHON} {tone} ip:127.0.0.1:30431 ip:127.0.0.1:30432 {mode}
    """
    done = subprocess.run(
        ["unshare", "-n", "bash", "-ec", script], capture_output=True, text=True, timeout=PATIENCE_S
    )
    # U and O are how it marks that this host was too busy to serve a buffer in time.
    assert done.returncode == 0 and not done.stderr.strip("UO\n"), done.stderr
    tone = json.loads(done.stdout.strip("UO\n"))
    assert tone["hz"] == pytest.approx(175e3, abs=50) and tone["share"] > 0.9


@pytest.mark.pluto
def test_the_example_for_other_software_keeps_spurs_40_db_down(processes):
    import adi

    sdr = adi.Pluto(processes.channel(EXAMPLES / "looped-plutos.yaml", "--virtual-pluto")["a"])
    sdr.tx_lo = sdr.rx_lo = 10**9
    sdr.sample_rate, sdr.tx_cyclic_buffer, sdr.rx_buffer_size = 4 * 10**6, True, 4096
    sdr.tx(0.9 * 2**15 * np.exp(2j * np.pi * 400 * np.arange(4096) / 4096))
    peaks = np.sort(abs(np.fft.fft([sdr.rx() for _ in range(2)][1])))
    sdr.rx_destroy_buffer()
    sdr.tx_destroy_buffer()
    assert peaks[-1] > 100 * peaks[-2]
