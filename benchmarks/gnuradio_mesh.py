"""Prints the link-samples per second of a 16-node mesh in GNU Radio, which speed.py compares ours with.

    /usr/bin/python3 benchmarks/gnuradio_mesh.py fading|constant SAMPLES

It runs on the Python that has Debian's `gnuradio`, and so imports nothing of otamax.
"""

import sys
import time

import numpy as np
from gnuradio import blocks, channels, gr

NODES, RATE_HZ, DOPPLER_HZ = 16, 1e6, 5.0


def main(fading: bool, samples: int) -> None:
    rng = np.random.default_rng(1)
    graph = gr.top_block()
    sources = []
    for _ in range(NODES):
        frame = blocks.vector_source_c((0.25 * np.exp(2j * np.pi * rng.random(16384))).tolist(), True)
        sources.append(blocks.head(gr.sizeof_gr_complex, samples))
        graph.connect(frame, sources[-1])
    for receiver in range(NODES):
        total = blocks.add_cc()
        for port, sender in enumerate(node for node in range(NODES) if node != receiver):
            if fading:
                link = channels.fading_model(8, DOPPLER_HZ / RATE_HZ, False, 0.0, NODES * receiver + sender)
            else:
                link = blocks.multiply_const_cc(complex(np.exp(2j * np.pi * rng.random())))
            graph.connect(sources[sender], link, (total, port))
        error = rng.uniform(-25e-6, 25e-6)
        radio = channels.channel_model(0.025, error * 915e6 / RATE_HZ, 1 + error, [1], receiver)
        graph.connect(total, radio, blocks.null_sink(gr.sizeof_gr_complex))
    started = time.perf_counter()
    graph.run()
    print(NODES * (NODES - 1) * samples / (time.perf_counter() - started))


if __name__ == "__main__":
    main(sys.argv[1] == "fading", int(sys.argv[2]))
