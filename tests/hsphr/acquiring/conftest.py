import pytest

from hsphr.bench import opening
from simulators.virtual.devices import SimulatedCamera


@pytest.fixture
def simulations(monkeypatch):
    """Every simulated bench that the product opens, each passed through `simulations.prepare`."""

    class Opened(list):
        def prepare(self, simulation):
            pass

    opened, simulate = Opened(), opening._simulate

    def recorded(*arguments):
        opened.append(simulate(*arguments))
        opened.prepare(opened[-1])
        return opened[-1]

    monkeypatch.setattr(opening, "_simulate", recorded)
    return opened


@pytest.fixture
def at_frame(monkeypatch, simulations):
    """`at_frame(capture, 2, act)`: call `act(simulation)` once, as frame 2 is to be exposed."""

    def arm(capture, index, act):
        grab, pending = SimulatedCamera.grab, [act]

        def watched(camera):
            journal = capture / "frames" / "journal.txt"
            due = journal.exists() and journal.read_bytes().count(b"\n") == index
            if pending and due and simulations[-1].light.on:
                pending.pop()(simulations[-1])
            return grab(camera)

        monkeypatch.setattr(SimulatedCamera, "grab", watched)

    return arm
