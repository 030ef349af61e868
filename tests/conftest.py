import runpy
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """Other people's files, which are not ours to ship: a test that needs them skips without."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the folder ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def reference():
    """Noise-free runs of the paper's scenario by a separate NumPy model, and their fleet."""
    return Path(__file__).parent / "reference"


@pytest.fixture(scope="session")
def run():
    """Simulate the paper's scenario with overrides; `quiet` turns both noises off."""
    from loadside import Scenario, simulate

    def run(overrides=None, *, quiet=False, **options):
        noises = {"sensor.noise_hz": 0, "grid.noise_mw": 0} if quiet else {}
        return simulate(Scenario.load("paper", noises | (overrides or {})), **options)

    return run


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Run `loadside` in this process and an empty folder; return its exit code and output."""
    from loadside.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def command(*arguments):
        monkeypatch.setattr("sys.argv", ["loadside", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return command


@pytest.fixture(scope="session")
def random_settings():
    """A function from a seed to the keywords of a `Scenario`: see random_scenarios.py."""
    return runpy.run_path(str(Path(__file__).with_name("random_scenarios.py")))["random_settings"]
