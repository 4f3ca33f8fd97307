"""Keeps a calibrated receive gain right as neighbours come or leave; see docs/internals/rules.md."""

import numpy as np

from baseband.arrays import Bools, Floats
from sdr_node.config.settings import Duplex

TARGET_DBFS = -18.0  # with everyone on the air; Gaussian peaks fit even when fading adds 9 dB
CONVERTER_LIMITED_DB = 30.0  # below this gain, the converter's noise hides weak neighbours
BACK_OFF_DB = 15.0  # clipping hides the true level, so all that it teaches is to step well down
TOO_SOFT_DB = 8.0  # under the target. Fading seldom keeps several captures in a row that low
LEAST_CAPTURES = {"full": 3, "half": 8}  # in half duplex, a node misses those who send when it does
BLOCK_CAPTURES = 16  # a loud neighbour is remembered for one to two blocks


class GainKeeper:
    """Remembers each node's loudest recent capture, and chooses its gain by that.

    Levels are those before the gain, so they outlast a change of it.
    """

    def __init__(self, calibrated_db: Floats, duplex: Duplex) -> None:
        self._highest_db = np.maximum(calibrated_db, CONVERTER_LIMITED_DB)  # more would not help
        self._least_captures = LEAST_CAPTURES[duplex]
        self._captures = np.zeros(len(calibrated_db), dtype=int)  # since it last forgot
        self._loudest_db = self._loudest_before_db = np.full(len(calibrated_db), -np.inf)  # by block

    def begin_trial(self) -> None:
        """Forget the earlier captures of each node that has had enough of them.

        Nodes announce their values now, so the next captures show who is near, which earlier ones may not.
        """
        self._forget(self._captures >= self._least_captures)

    def _forget(self, rows: Bools) -> None:
        self._captures = np.where(rows, 0, self._captures)
        self._loudest_db = np.where(rows, -np.inf, self._loudest_db)
        self._loudest_before_db = np.where(rows, -np.inf, self._loudest_before_db)

    def next_gain_db(self, gain_db: Floats, level_dbfs: Floats, blinded: Bools, listened: Bools) -> Floats:
        """The gain after a capture of this level, which counts where the node `listened` at `gain_db`."""
        self._remember(np.where(listened, level_dbfs - gain_db, -np.inf), listened)
        loudest_db = np.maximum(self._loudest_db, self._loudest_before_db)
        fitting_db = np.floor(TARGET_DBFS - loudest_db)
        too_soft = (self._captures >= self._least_captures) & (fitting_db >= gain_db + TOO_SOFT_DB)
        too_loud = blinded & listened
        if not (too_soft | too_loud).any():
            return gain_db
        raised_db = np.where(too_soft, np.minimum(fitting_db, self._highest_db), gain_db)
        return np.where(too_loud, np.minimum(gain_db - BACK_OFF_DB, fitting_db), raised_db)

    def _remember(self, input_db: Floats, listened: Bools) -> None:
        if (new_block := listened & (self._captures % BLOCK_CAPTURES == 0)).any():
            self._loudest_before_db = np.where(new_block, self._loudest_db, self._loudest_before_db)
            self._loudest_db = np.where(new_block, -np.inf, self._loudest_db)
        self._loudest_db = np.maximum(self._loudest_db, input_db)
        self._captures = self._captures + listened
