"""Makes the manual's simulated figures; see docs/internals/experiments.md."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy is imported: trials have a core each

GNURADIO_PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")  # the one for which Debian builds it
