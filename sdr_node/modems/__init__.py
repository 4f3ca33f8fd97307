"""A modem joins a protocol's symbols to a waveform, and says what a frame costs."""
