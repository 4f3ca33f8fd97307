"""Opening a node's radio again after it has dropped out."""

from unittest.mock import Mock

import pytest

from sdr_node.errors import RadioError, RefusedError
from sdr_node.radios.reopening import RadioKeeper


def test_a_missing_radio_is_tried_once_a_second_and_each_problem_is_logged_once(caplog):
    radio = Mock()
    open_radio = Mock(side_effect=[RadioError("Gone."), RadioError("Gone."), RadioError("Busy."), radio])
    keeper = RadioKeeper(open_radio)
    opened = [keeper.reopen_if_due(now_s) for now_s in (0, 0.9, 1.1, 2.2, 3.3, 4.4)]
    assert opened == [None, None, None, None, radio, None] and keeper.radio is radio
    assert [message[:5] for message in caplog.messages] == ["Gone.", "Busy."]


def test_a_refusal_is_not_taken_for_a_missing_radio():
    with pytest.raises(RefusedError):
        RadioKeeper(Mock(side_effect=RefusedError("No such driver."))).reopen_if_due(0)


def test_a_radio_that_cannot_be_silenced_is_dropped_quietly_but_not_closed_quietly():
    keeper = RadioKeeper(lambda: Mock(close=Mock(side_effect=RadioError("Gone."))))
    radio = keeper.open()
    keeper.drop("It dropped out.")
    assert radio.close.called and (keeper.radio, keeper.problem) == (None, "It dropped out.")
    keeper.open()
    with pytest.raises(RadioError):
        keeper.close()
