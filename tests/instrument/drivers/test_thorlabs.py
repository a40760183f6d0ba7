import pydantic
import pytest
import serial

from instrument.devices import Passband
from instrument.drivers.fw102c import Fw102cWheel
from instrument.drivers.sc10 import Sc10Shutter
from instrument.errors import DeviceError
from simulators.faults import Faults
from simulators.superk import SuperK
from simulators.thorlabs import Fw102c, Sc10

LINE_FAULTS = ("deaf", "silent", "garbled", "truncated", "late")
GREEN = Passband(532, 10)
SLOTS = {"open_slot": 1, "filters": [{"slot": 5, "centre_nm": 532, "width_nm": 10}]}


def test_the_stand_in_gives_the_published_replies(start):
    with serial.Serial(start(Sc10()).port, timeout=5) as port:
        port.write(b"\r")
        port.read_until(b"> ")
        for reply in (b"ens?\r0\r> ", b"closed?\r1\r> ", b"ens\r> ", b"closed?\r0\r> "):
            port.write(reply.split(b"\r")[0] + b"\r")
            assert port.read_until(b"> ") == reply


@pytest.mark.parametrize("query", ["id?", "*idn?"])
def test_opening_a_shutter_that_awaits_a_trigger_lets_no_light_through(start, drive, query):
    changes = []
    stand_in = start(Sc10(on_change=changes.append, identity_query=query))
    stand_in.mode, stand_in.enabled = 5, True
    assert drive(Sc10Shutter, port=stand_in.port).state().on is False
    assert (stand_in.mode, changes) == (1, [])


@pytest.mark.parametrize("fault", LINE_FAULTS)
def test_a_fault_in_any_exchange_never_toggles_the_shutter_wrongly(start, drive, fault):
    changes = []
    stand_in = start(Sc10(on_change=changes.append))
    stand_in.late_s = 0.1
    shutter = drive(Sc10Shutter, port=stand_in.port, timeout_s=0.05)
    for good_exchanges in range(6):
        shutter.switch(True)
        stand_in.faults.queue(*[None] * good_exchanges, fault)
        shutter.switch(False)
        assert not stand_in.emitting
    assert changes == [True, False] * 6
    assert stand_in.faults.injected == [fault] * 6


def test_one_flipped_digit_does_not_open_the_shutter(start, drive):
    class Misheard(Sc10):
        lies = 0

        def answer(self, message):
            if message == b"ens?" and self.lies:
                self.lies -= 1
                return b"ens?\r1\r> "
            return super().answer(message)

    stand_in = start(Misheard())
    shutter = drive(Sc10Shutter, port=stand_in.port)
    stand_in.lies = 1
    shutter.switch(False)
    assert b"ens" not in stand_in.received


def test_a_reply_to_another_command_is_passed_over(start, drive):
    class Lagging(Sc10):
        def answer(self, message):
            return b"interlock?\r0\r> " + super().answer(message)

    assert drive(Sc10Shutter, port=start(Lagging()).port).state().on is False


def test_a_shutter_of_unknown_state_is_not_toggled(start, drive):
    stand_in = start(Sc10())
    shutter = drive(Sc10Shutter, port=stand_in.port, timeout_s=0.05)
    stand_in.faults = Faults(0, {"silent": 1})
    with pytest.raises(DeviceError, match="gives no answer"):
        shutter.switch(False)
    assert b"ens" not in stand_in.received


def test_interlock_jam_and_unplugging_are_each_named(start, drive):
    stand_in = start(Sc10())
    shutter = drive(Sc10Shutter, port=stand_in.port)
    stand_in.interlock_tripped = True
    with pytest.raises(DeviceError, match="interlock"):
        shutter.switch(True)
    assert not stand_in.enabled
    stand_in.interlock_tripped = False
    shutter.switch(True)
    stand_in.jammed = True
    with pytest.raises(DeviceError, match="still open"):
        shutter.switch(False)
    stand_in.faults.queue("unplug")
    for _ in range(2):
        with pytest.raises(DeviceError, match="no longer connected"):
            shutter.switch(False)


def test_a_wrong_busy_or_missing_port_is_named(start, drive, tmp_path):
    wheel, shutter = start(Fw102c()), start(Sc10())
    with pytest.raises(DeviceError, match="calls itself 'THORLABS FW102C"):
        drive(Sc10Shutter, port=wheel.port)
    drive(Sc10Shutter, port=shutter.port)
    for port in (shutter.port, str(tmp_path / "COM9")):
        with pytest.raises(DeviceError, match=r"Cannot open .* `hsphr devices`"):
            drive(Sc10Shutter, port=port)


def test_a_wheel_stays_blank_until_switched_on_and_never_wraps(start, drive):
    stand_in = start(Fw102c(slot_s=0.01))
    wheel = drive(Fw102cWheel, port=stand_in.port, blank_slot=2, **SLOTS)
    wheel.select(GREEN)
    assert (stand_in.position, stand_in.sensors_lit) == (2, False)
    wheel.switch(True)
    assert stand_in.position == 5
    wheel.select(None)
    assert stand_in.passed == [2, 3, 4, 5, 4, 3, 2, 1]


def test_a_wheel_turned_by_hand_or_jammed_is_noticed(start, drive):
    stand_in = start(Fw102c())
    wheel = drive(Fw102cWheel, port=stand_in.port, blank_slot=2, **SLOTS)
    stand_in.position = 5
    assert (wheel.state().on, wheel.state().selected) == (True, GREEN)
    stand_in.position = 3
    with pytest.raises(DeviceError, match="slot 3, which the bench file does not describe"):
        wheel.state()
    stand_in.jammed = True
    with pytest.raises(DeviceError, match="stays at slot 3"):
        wheel.switch(False)


@pytest.mark.parametrize("fault", LINE_FAULTS)
def test_a_wheel_arrives_despite_a_fault_in_its_move(start, drive, fault):
    stand_in = start(Fw102c())
    wheel = drive(Fw102cWheel, port=stand_in.port, blank_slot=2, timeout_s=0.05, **SLOTS)
    stand_in.faults.queue(None, None, fault)
    wheel.switch(True)
    assert (stand_in.position, stand_in.faults.injected) == (1, [fault])


@pytest.mark.parametrize(("name", "kind"), [("sc10", Sc10), ("superk", SuperK)])
def test_a_source_is_confirmed_off_even_if_its_wheel_has_gone(start, drive, name, kind):
    stand_in, source = start(Fw102c()), start(kind())
    stand_in.position = 3
    light = drive(
        Fw102cWheel, port=stand_in.port, source={"driver": name, "port": source.port}, **SLOTS
    )
    light.select(GREEN)
    assert stand_in.position == 3  # it may be all that blocks a source left on
    light.switch(True)
    assert (source.emitting, stand_in.position, light.state().selected) == (True, 5, GREEN)
    stand_in.unplug()
    light.switch(False)
    assert (source.emitting, light.state().on) == (False, False)


def test_a_wheels_options_must_make_sense(start, drive):
    for options, message in [({}, "one way to stop the light"), ({"blank_slot": 5}, "twice")]:
        with pytest.raises(pydantic.ValidationError, match=message):
            Fw102cWheel.Options(port="COM3", **SLOTS, **options)
    with pytest.raises(DeviceError, match="has 6 slots"):
        drive(Fw102cWheel, port=start(Fw102c()).port, blank_slot=12, **SLOTS)
