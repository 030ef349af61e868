"""The study of fridges, on a small fleet and for a quarter of an hour."""

import pandas as pd

from loadside.scenarios.studies import fridges


def test_fridges_soften_the_dip_and_take_their_energy_back(monkeypatch, tmp_path):
    monkeypatch.setattr(fridges, "COUNT", 500)
    monkeypatch.setattr(fridges, "DURATION_S", 900)
    fridges.main(tmp_path)
    table = pd.read_csv(tmp_path / "fridges.csv")
    assert len(table) == 6
    relay, observer = (table[table.controller == name] for name in ("relay", "observer"))
    assert observer.dip_mhz.max() < relay.dip_mhz.min()
    assert observer.relief_mw.between(2, fridges.LOSS_MW).all()
    assert (relay.rebound_mw > 0.2).all()
    assert (relay.still_lent_mwh < 0.8 * relay.lent_mwh).all()
    assert all((tmp_path / f"fridges.{end}").stat().st_size > 10_000 for end in ("png", "pdf"))
