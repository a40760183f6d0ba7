"""The commented bench files that `hsphr init` writes."""

import re

from instrument.bench.schema import FORMAT_VERSION
from instrument.optics import Optics

HEAD = f"""\
# A bench for hsphr. Units are in the names. Paths start from this file's folder; put one that
# has backslashes between single quotes. To use a line that starts with #, remove the #.
format_version = {FORMAT_VERSION}

# Written by `hsphr calibrate`. Until that file exists, the values typed below serve.
calibration = "calibration.json"

[sample]
name = ""
notes = ""
# magnification = 20        # from the object to the sensor: an objective's, times any relay's
# objective_na = 0.4        # that objective's numerical aperture
"""

REAL_DEVICES = {
    "camera": """\
driver = "genicam"          # or your own, as "module:Class"
# cti = 'C:\\Program Files\\Maker\\producer.cti'   # default: search GENICAM_GENTL64_PATH
# serial = "40012345"       # `hsphr devices` lists cameras, monitors and serial ports
# pixel_format = "Mono12"
# gain_db = 0.0""",
    "slm": """\
driver = "monitor"          # or "slmpy", "slmpy-tcp", "slmsuite", "module:Class"
monitor = 1""",
    "light": """\
driver = "manual"           # asks you; or "sc10", "superk", "fw102c", "module:Class"
# port = "COM3"
allow_emission = false      # hsphr starts a laser or opens a shutter only if this is true
# warm_up_ms = 0            # wait after switching on""",
}

BODY = """
[camera]
{camera}
pixel_pitch_um = {optics.pixel_pitch_um}
exposure_ms = "auto"        # or a number; one exposure serves all masks
# allow_saturation = false  # a shorter "auto", for sensors that bloom and samples that bleach
# roi = {{ x = 0, y = 0, width = 96, height = 96 }}
# quantum_efficiency = "qe.csv"

[slm]
{slm}
pixel_pitch_um = {optics.slm_pitch_um}
settle_ms = 100             # `hsphr check` measures what is needed
phase_depth_rad = 6.283     # from grey 0 to the top grey level,
phase_wavelength_nm = {optics.phase_wavelength_nm:g}   # at this wavelength
# phase_table = "phase.csv" # grey level against phase, in place of phase_depth_rad
# flatness = "flatness.bmp"

[light]
{light}

[source]
wavelengths_nm = [{lines}]
# powers = [{powers}]
# For a continuous source, remove those two and give a spectrum, a range, or both:
# spectrum = "lamp.txt"
# range_nm = [450, 650]
# bands = 6                 # how many to report
# size_mrad = 0.1           # the pinhole's diameter over the collimator's focal length

[geometry]
distance_mm = {optics.distance_mm:<13} # from the SLM, or its image, to the sensor; see `hsphr plan`
magnification = 1.0         # of a relay between them; an objective's goes under [sample]
# aperture_na = 0.08        # of that relay, on the camera's side
flip_x = false              # the SLM's image is flipped, then turned clockwise, then shifted
flip_y = false
rotation_deg = 0.0
shift_x_px = 0.0            # in camera pixels, from the centre of the frame
shift_y_px = 0.0

[masks]
# count = 24                # default: as many as the bands need
kind = "smooth"             # or "paper"
seed = 0

[acquisition]
average = {average}                 # exposures in each frame
darks = 4
reference = {reference:<15} # true: at the end, also record the beam without the object
drift_check = true          # show the first mask again after the last

[reconstruction]
refocus = "auto"            # or the gap in mm from the object to the SLM, or "off"
flatten = true              # take off the tilt that the clear background shows
"""

SIMULATION = """
[simulation]
ideal = {ideal:<19} # true: the bench is just as typed above. false: it has a real one's
                            # flaws, so run `hsphr calibrate` first
everyday = {everyday:<16} # true: also dust, a gap, drift and the other everyday flaws
camera_shape = [128, 128]   # rows, columns
seed = 0
# objective_magnification = 20   # as it really is; [sample] has what you believe
# objective_na = 0.4
# cell_diameter_um = 15
# amplitude_image = "my-object.png"
# phase_image = "my-phase.png"
"""

USUAL_OPTICS = Optics(
    distance_mm=2.5,  # what `hsphr plan` advises for ten bands across the visible, rounded up
    pixel_pitch_um=3.45,
    slm_pitch_um=8.0,
    phase_rad=(0.0, 6.283),
    crosstalk_px=0.0,
    phase_wavelength_nm=633.0,
    wavelengths_nm=(450.0, 532.0, 633.0),
    power=(1.0, 1.0, 1.0),
)


def real_bench_text() -> str:
    return _text(USUAL_OPTICS, REAL_DEVICES, average=1, reference="false")


def simulated_bench_text(
    optics: Optics,
    *,
    ideal: bool = True,
    everyday: bool = False,
    objective: tuple[float, float] | None = None,
) -> str:
    """`objective` is its magnification and numerical aperture, both stated and simulated."""
    devices = dict.fromkeys(REAL_DEVICES, 'driver = "simulated"')
    text = _text(optics, devices, average=4, reference="true")
    text += SIMULATION.format(ideal=str(ideal).lower(), everyday=str(everyday).lower())
    if objective:
        magnification, na = objective
        values = {"magnification": magnification, "objective_magnification": magnification}
        for key, value in (values | {"objective_na": na, "cell_diameter_um": 15}).items():
            text = re.sub(rf"(?m)^# {key} = \S+", f"{key} = {value:g}", text)
    return text


def _text(optics: Optics, devices: dict[str, str], **acquisition: object) -> str:
    lines = ", ".join(f"{wavelength:g}" for wavelength in optics.wavelengths_nm)
    powers = ", ".join(map(str, optics.power))
    return HEAD + BODY.format(optics=optics, lines=lines, powers=powers, **devices, **acquisition)
