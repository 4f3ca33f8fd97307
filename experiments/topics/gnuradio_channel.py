"""Sends frames through GNU Radio's own blocks. receiver.py runs this with the Python that has them.

    gnuradio_channel.py IN.npz OUT.npy

Each frame goes through IQ imbalance, phase noise, selective fading and a resampling clock error with its
carrier offset. A probe of even power takes the same path, and gives the link's true gain.
"""

import sys

import numpy as np
from gnuradio import analog, blocks, channels, filter, gr

SETTLE = 2048  # samples that the filters need


def through(frame, probe, seed, ppm, offset, delays):
    """The frame and the probe after the same draw of one link."""
    graph, sinks = gr.top_block(), []
    for samples in (frame, probe):
        sinks.append(blocks.vector_sink_c())
        graph.connect(
            blocks.vector_source_c(samples.tolist(), True),
            channels.iqbal_gen(0.3, 2.0),
            channels.phase_noise_gen(0.02, 0.3),
            channels.selective_fading_model(8, 2e-6, False, 0.0, seed, delays, [0.8, 0.5, 0.3], 24),
            filter.mmse_resampler_cc(0.0, 1 + ppm * 1e-6),
            blocks.rotator_cc(2 * np.pi * offset),
            blocks.skiphead(gr.sizeof_gr_complex, SETTLE),
            blocks.head(gr.sizeof_gr_complex, len(frame)),
            sinks[-1],
        )
    graph.run()
    return [sink.data() for sink in sinks]


def noise(count, seed):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    source = analog.noise_source_c(analog.GR_GAUSSIAN, 1.0, seed)
    graph.connect(source, blocks.head(gr.sizeof_gr_complex, count), sink)
    graph.run()
    return sink.data()


def main(source, target):
    given = np.load(source)
    first_seed = int(given["seed"])
    rng = np.random.default_rng(first_seed)
    arrived = []
    for seed, (frame, probe) in enumerate(zip(given["frames"], given["probes"], strict=True), first_seed):
        delays = [8.0, *(8 + np.sort(rng.uniform(0.2, 6, 2))).tolist()]
        link = through(frame, probe, seed, rng.uniform(-50, 50), rng.uniform(-200e-6, 200e-6), delays)
        arrived.append([*link, noise(len(frame), seed)])
    np.save(target, np.array(arrived, dtype=np.complex64))


if __name__ == "__main__":
    main(*sys.argv[1:])
