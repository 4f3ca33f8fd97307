"""Which of the orders that have queued up a commanded node carries out."""

from sdr_node.runtime.commanded.loop import not_overtaken
from sdr_node.runtime.commanded.messages import Describe, Dismiss, Verdict


def test_a_dismissal_voids_earlier_orders_but_not_the_verdict_of_the_last_question():
    order, verdict, dismissal = Describe(1, 0), Verdict(1, 7, (0, 1), None), Dismiss(1, finished=True)
    assert not_overtaken([order, verdict]) == [order, verdict]
    assert not_overtaken([order, verdict, dismissal]) == [verdict, dismissal]
