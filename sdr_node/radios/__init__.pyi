from .base import MARKS, USUAL_GAIN_RANGE_DB, Device, Radio, SelfTest
from .pluto import libiio
from .pluto.iio_errors import USE_USB
from .pluto.settings import CALIBRATION_TONES_HZ, STOCK_TUNING_HZ, rx_gain_range_db
from .registry import PLUTO_SCHEMES, check_form, check_uri, open_radio

__all__ = [
    "CALIBRATION_TONES_HZ",
    "MARKS",
    "PLUTO_SCHEMES",
    "STOCK_TUNING_HZ",
    "USE_USB",
    "USUAL_GAIN_RANGE_DB",
    "Device",
    "Radio",
    "SelfTest",
    "check_form",
    "check_uri",
    "libiio",
    "open_radio",
    "rx_gain_range_db",
]
