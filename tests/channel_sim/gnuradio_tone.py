"""Run by the Python that has GNU Radio: a tone from one Pluto to another. SINK SOURCE cyclic|stream"""

import json
import os
import sys

import numpy as np
from gnuradio import analog, blocks, gr, iio

sink_uri, source_uri, mode = sys.argv[1:]
rate, block = 1_000_000, 32768
sink = iio.fmcomms2_sink_fc32(sink_uri, [True, True], block, mode == "cyclic")
source = iio.fmcomms2_source_fc32(source_uri, [True, True], block)
for radio, frequency in ((sink, 915_000_000), (source, 914_950_000)):
    radio.set_len_tag_key("")
    radio.set_frequency(frequency)
    radio.set_samplerate(rate)
sink.set_bandwidth(2_000_000)
sink.set_attenuation(0, 30)
source.set_gain_mode(0, "manual")
source.set_gain(0, 30)
for switch in (source.set_quadrature, source.set_rfdc, source.set_bbdc):
    switch(True)
for radio in (sink, source):
    radio.set_filter_params("Auto", "", 0, 0)
graph, kept = gr.top_block(), blocks.vector_sink_c()
graph.connect(analog.sig_source_c(rate, analog.GR_COS_WAVE, 125_000, 0.25), sink)
graph.connect(source, blocks.head(gr.sizeof_gr_complex, 24 * block), kept)
graph.start()
while len(kept.data()) < 24 * block:
    pass
graph.stop()
graph.wait()
bins = np.abs(np.fft.fft(np.reshape(kept.data(), (24, block)) * np.hanning(block))) ** 2
best = bins[bins.max(axis=1).argmax()]
peak = int(best.argmax())
print(json.dumps({"hz": peak * rate / block, "share": float(best[peak - 3 : peak + 4].sum() / best.sum())}))
# In GNU Radio 3.10.5, the sink's destructor may wait for ever for its own status thread.
sys.stdout.flush()
os._exit(0)
