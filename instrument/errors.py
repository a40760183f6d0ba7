"""Errors whose message names the cause and the cure."""


class InstrumentError(Exception):
    """A bench file, a table, a capture or a device cannot be used."""


class DeviceError(InstrumentError):
    """A device is missing, refuses a setting or has stopped answering."""
