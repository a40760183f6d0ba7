"""The stand-in camera's features, each in a register of eight bytes, and their GenApi XML."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from simulators.gentl.formats import FORMATS

REGISTER_BYTES = 8
RAW_EXPOSURE_STEP_US = 35
HEADER = (
    '<RegisterDescription xmlns="http://www.genicam.org/GenApi/Version_1_1" ModelName="StandIn" '
    'VendorName="hsphr" StandardNameSpace="None" SchemaMajorVersion="1" SchemaMinorVersion="1" '
    'SchemaSubMinorVersion="0" MajorVersion="1" MinorVersion="0" SubMinorVersion="0" '
    'ProductGuid="00000000-0000-0000-0000-000000000001" '
    'VersionGuid="00000000-0000-0000-0000-000000000002">'
)


@dataclass
class Feature:
    node: str  # Integer, Float, Enumeration or Command
    value: Any = 0
    limits: str = ""  # XML
    entries: Mapping[str, int] = field(default_factory=dict)

    def to_bytes(self) -> bytes:
        number = self.entries[self.value] if self.entries else self.value
        return struct.pack("<d" if self.node == "Float" else "<q", number)

    def parse(self, data: bytes) -> Any:
        (number,) = struct.unpack("<d" if self.node == "Float" else "<q", data)
        return {code: name for name, code in self.entries.items()}.get(number, number)


def _choice(*names: str) -> Feature:
    return Feature("Enumeration", names[0], entries={name: n for n, name in enumerate(names)})


def _number(value: float, low: float, high: float | str, step: int = 0) -> Feature:
    top = f"<pMax>{high}</pMax>" if isinstance(high, str) else f"<Max>{high}</Max>"
    limits = f"<Min>{low}</Min>{top}" + (f"<Inc>{step}</Inc>" if step else "")
    return Feature("Integer" if step else "Float", value, limits)


def make_features(
    shape: tuple[int, int], formats: Sequence[str], *, trigger: bool, old_names: bool
) -> dict[str, Feature]:
    """They start as a careless last user might leave them, so that a driver has to set each."""
    features = {
        "Width": _number(shape[1] // 2, 1, "WidthMax", 1),
        "Height": _number(shape[0] // 2, 1, "HeightMax", 1),
        "OffsetX": _number(4, 0, "OffsetXMax", 4),
        "OffsetY": _number(2, 0, "OffsetYMax", 2),
        "PixelFormat": Feature("Enumeration", formats[0], "", {n: FORMATS[n][0] for n in formats}),
        "AcquisitionMode": _choice("SingleFrame", "Continuous"),
        "ExposureAuto": _choice("Continuous", "Off"),
        "GainAuto": _choice("Continuous", "Off"),
        "Gamma": _number(0.7, 0.25, 4),
        "BlackLevel": _number(0.0, 0, 255),
        "GainAbs" if old_names else "Gain": _number(0.0, 0, 24),
        "AcquisitionStart": Feature("Command"),
        "AcquisitionStop": Feature("Command"),
    }
    for name in ("WidthMax", "HeightMax", "OffsetXMax", "OffsetYMax", "PayloadSize"):
        features[name] = Feature("Integer")
    if old_names:
        step = RAW_EXPOSURE_STEP_US
        features["ExposureTimeAbs"] = _number(30.0 * step, step, 100_000 * step)
        features["ExposureTimeRaw"] = _number(30 * step, step, 100_000 * step, step)
    else:
        features["ExposureTime"] = _number(1000.0, 10, 10_000_000)
    if trigger:
        features["TriggerSelector"] = _choice("FrameStart")
        features["TriggerMode"] = _choice("On", "Off")
        features["TriggerSource"] = _choice("Line0", "Software")
        features["TriggerSoftware"] = Feature("Command")
    return features


def describe(features: Mapping[str, Feature]) -> str:
    listed = "".join(f"<pFeature>{name}</pFeature>" for name in features)
    nodes = [f'<Category Name="Root">{listed}</Category>', '<Port Name="Device"/>']
    for index, (name, feature) in enumerate(features.items()):
        nodes += [_node(name, feature), _register(name, feature, index * REGISTER_BYTES)]
    return "\n".join([HEADER, *nodes, "</RegisterDescription>"])


def _node(name: str, feature: Feature) -> str:
    entries = "".join(
        f'<EnumEntry Name="{entry}"><Value>{code}</Value></EnumEntry>'
        for entry, code in feature.entries.items()
    )
    ending = "<CommandValue>1</CommandValue>" if feature.node == "Command" else feature.limits
    body = f"{entries}<pValue>{name}Register</pValue>{ending}"
    return f'<{feature.node} Name="{name}">{body}</{feature.node}>'


def _register(name: str, feature: Feature, address: int) -> str:
    kind, sign = ("FloatReg", "") if feature.node == "Float" else ("IntReg", "<Sign>Signed</Sign>")
    return (
        f'<{kind} Name="{name}Register"><Address>{address}</Address>'
        f"<Length>{REGISTER_BYTES}</Length><AccessMode>RW</AccessMode><pPort>Device</pPort>"
        f"<Cachable>NoCache</Cachable>{sign}<Endianess>LittleEndian</Endianess></{kind}>"
    )
