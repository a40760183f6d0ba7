"""The whole calibration of a bench that has no object in it.

Gratings give pitch, rotation and flips; weak patterns give the shift and a first distance; and a
fit to deeper patterns gives everything finely. Frames kept out of the fit judge it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calibration.assembly import seen_light
from calibration.beam import measure_beam
from calibration.camera_noise import counts_per_electron, odd_pixels
from calibration.errors import CalibrationError
from calibration.evidence import Attempt, SampleFrames, attempting, middle_of
from calibration.fitting import parameters
from calibration.fitting.beam_detail import obstruction
from calibration.fitting.levenberg_marquardt import Fitted, fit
from calibration.fitting.prediction import Scene, View
from calibration.fitting.quality import Agreement, RootMisfit, agreement, sample_frames
from calibration.fixed_point import to_fixed_point
from calibration.from_devices import verdict
from calibration.from_devices.design import Design, within_panel
from calibration.from_devices.empty_bench import EmptyBench
from calibration.from_devices.gratings import map_panel
from calibration.from_devices.learner import Learner
from calibration.from_devices.locating import locate
from calibration.from_devices.recorder import AVERAGE, LAST_FRAME, Recorder
from calibration.model import Model, stated_model
from calibration.stored import Calibration, Quality, Record, SensorRecord, by_gain
from instrument.acquisition.camera_frames import Change, compare
from instrument.acquisition.exposure import ExposureError, choose_exposure
from instrument.devices import Devices
from instrument.masks import Grey, flat_grey
from instrument.optics import Optics
from instrument.planning import band_count, fresnel_px
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.noise import Noise

STAGES = 7
WEAK_FRAMES, SHALLOW_FRAMES, STEEP_FRAMES, UNSEEN_FRAMES = 3, 2, 3, 3
LEAST_DEEP_FRAMES, MOST_DEEP_FRAMES = 8, 14  # two for each band, between these
MOST_PASSBANDS = 6
FLAT_AVERAGE = 16
CONTINUUM_AVERAGE = 16  # its distance shows only in faint fringes
PATIENCE_MS = 500.0
# The share of the light that may saturate. Caustics tell most about the distance and the phase:
# at a capture's share, a simulated bench's fit was four times as far off, with false effects.
LOST_LIGHT = 0.02
FIRST_FIT_UNEXPLAINED = 0.7  # worse than this, and the weak patterns were not found
BEAM_STAGE = "Fitting the beam and the sensor"

OnProgress = Callable[[str, int, int], None]


def calibrate_bench(
    devices: Devices,
    optics: Optics,
    settle_ms: float,
    progress: OnProgress | None = None,
    allow_saturation: bool = True,
) -> Calibration:
    """Raises `RefusedFitError` unless the result explains frames that it has not seen."""
    stages = iter(range(STAGES))

    def begin(stage: str) -> None:
        attempt.stage = stage
        if progress:
            progress(stage, next(stages), STAGES)

    with attempting(from_bench=True) as attempt:
        begin("Measuring the camera and the beam")
        session = _Session(devices, optics, settle_ms, attempt, allow_saturation)
        begin("Mapping the SLM onto the sensor")
        model = session.map_panel()
        begin("Finding the shift and the distance")
        model = session.find_place(model)
        begin("Recording patterns")
        recorded = session.record_patterns(model)
        devices.light.switch(False)
        del attempt.frames[LAST_FRAME]
        return session.learn(recorded, begin, progress)


class _Session:
    def __init__(
        self,
        devices: Devices,
        optics: Optics,
        settle_ms: float,
        attempt: Attempt,
        allow_saturation: bool,
    ) -> None:
        self._devices, self._stated, self._settle_ms = devices, optics, settle_ms
        self._attempt, self._allow_saturation = attempt, allow_saturation
        self._design = Design(optics, devices.slm.state())
        self._numbers = iter(range(2, 1000))
        self._drift: Change | None = None
        if devices.light.state().selected:
            devices.light.select(None)
        self._probe, other = self._design.pattern(0), self._design.pattern(1)
        self._recorder = self._exposed_for([self._probe, other])
        self._light = devices.light.state()
        self._measure_camera_and_beam()

    def _exposed_for(self, patterns: list[Grey]) -> Recorder:
        try:
            choose_exposure(
                self._devices,
                patterns,
                settle_ms=self._settle_ms,
                allow_saturation=self._allow_saturation,
                average=AVERAGE,
                lost_light=LOST_LIGHT,
            )
        except ExposureError as error:
            self._attempt.frames[LAST_FRAME] = error.frame
            raise CalibrationError(str(error)) from error
        return Recorder(self._devices, self._settle_ms, self._attempt)

    def _measure_camera_and_beam(self) -> None:
        recorder = self._recorder
        patience_ms = max(PATIENCE_MS, 2 * self._settle_ms)
        # Two flat frames differ by noise alone, even if the SLM flickers or the bench shakes.
        first, second = (
            recorder.raw(flat_grey(0.5, recorder.slm), 1, patience_ms),
            recorder.raw(None),
        )
        raw_flat = (
            second + (FLAT_AVERAGE - 1) * recorder.raw(None, FLAT_AVERAGE - 1)
        ) / FLAT_AVERAGE
        flat = raw_flat - recorder.dark
        recorder.bad |= odd_pixels(flat)
        early = recorder.raw(self._probe)
        self._probed, again = recorder.raw(self._probe, 1, patience_ms), recorder.raw(None)
        self._attempt.frames["With a flat SLM"] = flat
        self._keep_change("Change after settle_ms", early, self._probed)
        verdict.require_settled(compare(early, self._probed, again, recorder.dark), self._settle_ms)
        self._counts_per_electron = counts_per_electron(
            first - recorder.dark,
            second - recorder.dark,
            recorder.valid(np.maximum(first, second)),
            recorder.read_noise_counts,
        )
        self._flat, self._flat_valid = flat, recorder.valid(raw_flat)
        self._beam, _ = measure_beam(flat, self._flat_valid, fresnel_px(self._stated))
        self._attempt.beam = self._beam

    def _keep_change(self, title: str, before: Array, after: Array) -> None:
        """Of one pattern's frame. Noise alone is what it should be."""
        middle = middle_of(Box(0, 0, *before.shape)).slices
        self._attempt.frames[title] = after[middle] - before[middle]

    def _keep_fit(self, model: Model, found: Agreement, samples: SampleFrames) -> None:
        attempt = self._attempt
        attempt.model, attempt.samples, attempt.correlation = model, samples, found.correlation

    def map_panel(self) -> Model:
        recorder = self._recorder
        model = stated_model(self._stated, recorder.camera.shape, recorder.slm.shape)
        mapping = map_panel(recorder.counts, model, self._stated, recorder.slm)
        self._coded = mapping.coded
        return mapping.model

    def find_place(self, model: Model) -> Model:
        design = self._redesign(model)
        middle = design.windows(self._coded)[0][0]
        views = [self._record(self._pattern(design.weak), middle) for _ in range(WEAK_FRAMES)]
        model = locate(model, views, self._beam)
        scene = Scene(views, self._beam, self._redesign(model).margin_px)
        free = parameters.shift() + parameters.distance() + parameters.depth()
        blur_px = 0.15 * fresnel_px(self._design.optics)
        model = fit(model, RootMisfit(scene, blur_px), free, tolerance=0.2).model
        found = agreement(model, scene, self._noise())
        self._keep_fit(model, found, sample_frames(model, scene, self._noise()))
        verdict.require_explained(
            replace(found, noise_share=0), self._symptoms(), FIRST_FIT_UNEXPLAINED
        )
        self._coded = within_panel(self._coded, model, fresnel_px(self._design.optics))
        return model

    def record_patterns(self, model: Model) -> EmptyBench:
        design, recorder, coded = self._redesign(model), self._recorder, self._coded
        count = min(max(2 * band_count(design.optics), LEAST_DEEP_FRAMES), MOST_DEEP_FRAMES)
        steep = STEEP_FRAMES * (2 if design.optics.continuous else 1)
        swings = [(1 + 2 * design.weak) / 3] * SHALLOW_FRAMES + [1.0] * steep
        average = CONTINUUM_AVERAGE if design.optics.continuous else AVERAGE
        views = [self._record(self._pattern(swing), coded, average) for swing in swings]
        for exposures in [average] * (count - steep) + [AVERAGE] * UNSEEN_FRAMES:
            views.append(self._record(design.mask_like(next(self._numbers)), coded, exposures))
        later, again = recorder.raw(self._probe), recorder.raw(None)
        self._drift = compare(self._probed, later, again, recorder.dark)
        self._keep_change("Change from start to end", self._probed, later)
        return EmptyBench(
            design,
            model,
            self._beam,
            self._noise(),
            shallow=views[:SHALLOW_FRAMES],
            deep=views[SHALLOW_FRAMES:-UNSEEN_FRAMES],
            passbands=self._record_passbands(design.windows(coded)[0]),
            unseen=views[-UNSEEN_FRAMES:],
        )

    def _record_passbands(self, windows: list[Box]) -> list[View]:
        """With a tunable source or filters, each band's response is seen alone."""
        devices, design = self._devices, self._design
        lit = [(band, light) for band in self._light.passbands if (light := design.light(band))]
        lit.sort(key=lambda entry: entry[0].centre_nm)
        views: list[View] = []
        for number in np.linspace(0, len(lit) - 1, min(len(lit), MOST_PASSBANDS)).round():
            passband, light = lit[int(number)]
            grey = design.pattern(next(self._numbers))
            devices.light.select(passband)
            recorder = self._exposed_for([grey])
            recorder.bad |= self._recorder.bad
            view = recorder.view(grey, light, windows[len(views) % len(windows)])
            views.append(replace(view, whole_source=False))
        if views:
            devices.light.switch(False)
            devices.light.select(None)
            if exposure_ms := self._recorder.camera.exposure_ms:
                devices.camera.set_exposure(exposure_ms)
        return views

    def learn(
        self, recorded: EmptyBench, begin: Callable[[str], None], progress: OnProgress | None
    ) -> Calibration:
        learner, symptoms = Learner(recorded), self._symptoms()
        begin("Fitting the SLM and the optics")
        learner.fit_parameters()
        found, self._attempt.slm_fitted = learner.agreement(), True
        self._keep_fit(learner.model, found, learner.sample_frames())
        verdict.require_explained(found, symptoms, verdict.MOST_UNEXPLAINED_AT_FIRST)
        verdict.require_stated_source(learner.model)
        begin(BEAM_STAGE)
        learner.fit_field(lambda *tiles: progress(BEAM_STAGE, *tiles) if progress else None)
        self._attempt.beam = learner.beam
        if detail := learner.beam.detail:
            shares = obstruction(detail, self._beam, self._coded, fresnel_px(self._design.optics))
            verdict.require_clear(shares[0])
            symptoms = replace(symptoms, roughness=0.0, crowded_share=shares[1])
        begin("Testing each effect")
        fitted, found = learner.conclude(), learner.agreement()
        self._keep_fit(fitted.model, found, learner.sample_frames())
        verdict.require_explained(found, symptoms)
        return Calibration(
            fitted.model,
            self._record_of(fitted, found, symptoms).changed(effects=by_gain(learner.found)),
            learner.beam,
            np.argwhere(self._recorder.bad).astype(np.int32),
            None if learner.gain is None else to_fixed_point(learner.gain - 1),
            samples=self._attempt.samples,
        )

    def _record_of(
        self, fitted: Fitted, found: Agreement, symptoms: verdict.BenchSymptoms
    ) -> Record:
        return Record(
            quality=Quality(
                correlation=found.correlation,
                unexplained=found.unexplained,
                frames=UNSEEN_FRAMES,
                warnings=verdict.remarks(found, symptoms, fitted.model, self._stated),
            ),
            uncertainty=fitted.uncertainties(),
            sensor=self._sensor(fitted.model, found),
            camera=self._recorder.camera,
            slm=self._recorder.slm,
            light=self._light,
            stated=self._stated,
        )

    def _sensor(self, model: Model, found: Agreement) -> SensorRecord:
        steps = self._design.light()
        assert steps
        total = float(seen_light(model, steps).power.sum())
        return SensorRecord(
            offset_counts=float(np.median(self._recorder.dark)),
            read_noise_counts=self._recorder.read_noise_counts,
            electrons_per_count=1 / self._counts_per_electron
            if self._counts_per_electron
            else None,
            beam_counts=found.counts * total,
        )

    def _redesign(self, model: Model) -> Design:
        self._design = replace(self._design, optics=model.restating(self._stated))
        return self._design

    def _pattern(self, swing: float) -> Grey:
        return self._design.pattern(next(self._numbers), swing)

    def _record(self, grey: Grey, window: Box, average: int = AVERAGE) -> View:
        light = self._design.light()
        assert light
        return self._recorder.view(grey, light, window, average)

    def _symptoms(self) -> verdict.BenchSymptoms:
        noise, inside = (
            self._recorder.noise(self._counts_per_electron, FLAT_AVERAGE),
            self._coded.slices,
        )
        lit = self._beam.at(*self._coded.axes()) ** 2
        rough = verdict.roughness(self._flat[inside], self._flat_valid[inside], lit, noise)
        return verdict.BenchSymptoms(rough, self._drift)

    def _noise(self) -> Noise:
        return self._recorder.noise(self._counts_per_electron, AVERAGE)
