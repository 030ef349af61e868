"""A controller that chooses when its loads send."""

import pandas as pd
import pytest

from loadside import Controller, ControllerError

SMALL = {"fleet.count": 6, "duration_s": 3, "events": [], "record.messages": True}
ENGINES = pytest.mark.parametrize("engine", ["simpy", "array"])


class Chatty(Controller):
    state = {"asked": 0.0, "heard": 0.0}  # noqa: RUF012
    sends = ("asked",)
    compiled = True

    def update(self, load, mean):
        load.heard = mean.asked
        return 0.0


class Choosy(Chatty):
    compiled = True

    def should_send(self, load):
        load.asked += 1
        return (load.updates + load.index) % 3 == 0


@ENGINES
def test_what_is_sent_fares_as_it_would_have_and_the_rest_is_not_counted(run, engine):
    faults = {"comms.loss": 0.2, "comms.burst_loss": 0.2, "comms.jitter_s": 0.3, "comms.every": 2}
    always, chosen = (
        run(SMALL | faults | {"controller": controller, "engine": engine})
        for controller in (Chatty(), Choosy())
    )
    log = always.messages
    expected = log[((log.sent_s * 10).round() + log.source) % 3 == 0].reset_index(drop=True)
    pd.testing.assert_frame_equal(chosen.messages, expected)
    assert chosen.summary.messages_sent == len(expected) < len(log) / 2
    assert chosen.summary.messages_lost == (expected.status == "lost").sum() > 0
    assert chosen.loads.asked.iloc[-1] == 16  # on every second tick of 31


@ENGINES
def test_values_are_read_after_should_send_has_set_them(run, engine):
    loads = run(SMALL | {"controller": Choosy(), "engine": engine}).loads
    assert (loads.heard == loads.asked).all()


def test_a_should_send_without_an_answer_is_named(run):
    class Mute(Chatty):
        def should_send(self, load):
            load.asked += 1

    with pytest.raises(ControllerError, match=r"load 0 at 0 s.*must return True or False"):
        run(SMALL | {"controller": Mute()})
