"""A released file or controller may use, for something else, a name that now has a meaning."""

from typing import ClassVar

import networkx as nx
import pandas as pd
import pytest

from loadside import Controller, InputError

SHORT = {"duration_s": 0.5, "engine": "simpy"}


def pair(tmp_path, **attributes):
    nx.write_graphml(nx.Graph([(0, 1, attributes)]), tmp_path / "pair.graphml")
    return SHORT | {"fleet.count": 2, "comms": {"file": tmp_path / "pair.graphml"}}


@pytest.mark.parametrize("line", [{"loss": 3.2}, {"loss": -0.1}, {"loss": 1.0, "r_ohm": 2.0}])
def test_a_power_lines_loss_loses_no_message(run, tmp_path, line):
    summary = run(pair(tmp_path, **line)).summary
    assert summary.messages_lost == 0
    assert any("'loss' was not used" in note for note in summary.notes)


def test_a_loss_that_is_named_is_used_or_refused(run, tmp_path):
    named = {"comms.columns.loss": "loss"}
    summary = run(pair(tmp_path, loss=1.0, r_ohm=2.0) | named).summary
    assert summary.messages_lost == summary.messages_sent > 0
    with pytest.raises(InputError, match="from 0 to 1"):
        run(pair(tmp_path, loss=3.2) | named)


def test_payback_without_a_store_is_named_as_unused(run):
    fleet = {"file": pd.DataFrame({"max_mw": [1, 2], "payback": [7, 9]})}
    assert any("Not used: 'payback'" in n for n in run(SHORT | {"fleet": fleet}).summary.notes)


class Parameters(Controller):
    state: ClassVar = {"total": 0.0}
    untraced: float = 0.1
    should_send: float = 0.2

    def update(self, load, mean):
        return (self.untraced + self.should_send) * load.max_mw


class Method(Controller):
    def should_send(self, one, other):
        return one < other

    def update(self, load, mean):
        return 0.3 * load.max_mw * self.should_send(0, 1)


@pytest.mark.parametrize("kind", [Parameters, Method])
def test_a_controller_keeps_its_own_names(run, kind):
    assert run(SHORT | {"controller": kind()}).system.relief_mw.iloc[-1] == pytest.approx(18)
