"""The models of one group of channels: a survey of the spectrum first, then the method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ebdeblur.estimate.gaussian_approximation import too_rough
from ebdeblur.estimate.task import Estimate, Task
from ebdeblur.numerics.fourier import filling_length
from ebdeblur.problem.blurs import Auto, Blur, NoBlur
from ebdeblur.problem.measurement import Patch, rim_for
from ebdeblur.problem.model import PARTS, Model
from ebdeblur.problem.noises import Noise
from ebdeblur.recipes.planes.photograph import admits_photograph, tones_of
from ebdeblur.run.diagnosis import diagnose
from ebdeblur.run.log import RunLog
from ebdeblur.run.request import Request
from ebdeblur.scene.group import Group
from ebdeblur.scene.trust.spikes import spike_verdict
from ebdeblur.scene.trust.verdict import product
from ebdeblur.scene.windows import WindowPicker, halves, typical_part
from ebdeblur.survey.compression import survey_under_noise
from ebdeblur.survey.enlargement import survey_at_original_size
from ebdeblur.survey.first_look import Survey
from ebdeblur.survey.free_form.frame import reader
from ebdeblur.survey.noise.photons import calibrate
from ebdeblur.survey.plausibility import worse_than_none
from ebdeblur.survey.windows import SurveyWindows, levelled
from ebdeblur.threads import shared_map

_SURVEY_SIDE, _SURVEY_PIXELS = 512, 1 << 20
_WINDOWS = 4.6  # four, or the whole of a picture of about their area
_KERNELS_PER_WINDOW = 4
_ROBUST_ROOM = 30.0  # outliers inflate the spectrum's noise level far above a robust noise's scale


@dataclass(frozen=True)
class ModelEstimator:
    group: Group
    request: Request
    log: RunLog
    jpeg_tables: Sequence[np.ndarray] | None
    lossy: bool
    picker: WindowPicker = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "picker", WindowPicker(self.group, self.request.settings.thread_count))

    def fit(self, models: list[Model], first: int) -> list[Estimate]:
        """`models` are in the file's units and the estimates in working units; `first` numbers the channels."""
        estimates: dict[int, Estimate] = {}
        lead = self.group.space.lead
        for channel in sorted(range(len(models)), key=lambda channel: channel != lead):
            model = models[channel].rescaled(self.group.scale)
            if estimates:
                led = estimates[lead].model
                model = replace(model, blur=led.blur, photograph=led.photograph)
            estimates[channel] = self._fit_channel(model, channel, first + channel)
        return [estimates[channel] for channel in range(len(models))]

    def finds_photograph(self, model: Model) -> bool:
        """By the survey alone. `model` is in the file's units."""
        return self._surveyed(model.rescaled(self.group.scale), 0, 0)[0].photograph is not None

    def survey_windows(self, channel: int, whole_view: bool = True) -> SurveyWindows:
        group, picker = self.group, self.picker
        windows = picker.windows(channel, _SURVEY_SIDE, _SURVEY_PIXELS)
        table = None
        if self.jpeg_tables:
            table = np.asarray(self.jpeg_tables[min(channel, len(self.jpeg_tables) - 1)], float)
            table = table * group.scale * group.space.jpeg_gains[channel]
        possible = tones_of(group) if channel == 0 else None
        tones = possible if admits_photograph(self.request.models[0], self.request.settings) else None
        thumbnail = (whole_view or tones is not None) and windows[0].values.shape != group.frame
        return SurveyWindows(
            windows=[levelled(window) for window in windows],
            periodic=windows[0].periodic,
            quantum=0.0 if group.pixels.dtype.kind == "f" else group.scale,
            jpeg_table=table,
            thumbnail=picker.thumbnail(channel) if thumbnail else None,
            thumbnail_factor=picker.factor if thumbnail else 1,
            whole=reader(group, channel, self.request.models[0].blur),
            tones=tones,
            forgone_tones=None if tones else possible,
        )

    def _fit_channel(self, model: Model, channel: int, number: int) -> Estimate:
        settings, asked = self.request.settings, model
        model, patches = self._surveyed(asked, channel, number)
        if not model.free:
            self._diagnose(asked, Estimate(model), channel)
            return Estimate(model)

        self.log.used.update(self.request.method.reads(model, settings))

        def record(row: dict[str, Any]) -> None:
            self.log.record(number, row, model, self.group.scale)

        random = np.random.default_rng([settings.seed, number])
        with shared_map(settings.thread_count) as each:
            task = Task(patches, model, settings, random, self.group.scale, record, each)
            estimate = self.request.method.estimate(task)
        model = estimate.model.credited("spectrum", self._diagnose(asked, estimate, channel))
        return replace(estimate, model=replace(model, blur=model.blur.canonical()))

    def _surveyed(self, asked: Model, channel: int, number: int) -> tuple[Model, list[Patch]]:
        """The model with a value for every key of its blur and noise, and the patches to go on with."""
        if not (asked.blur.unknown or asked.noise.free):
            return asked, self._patches(asked, channel)
        self.log.progress("survey", 0, None)
        sigma = asked.noise["sigma"] if asked.noise.GAUSSIAN and not asked.noise.free else None
        view = self.survey_windows(channel, asked.blur.unknown)
        look = survey_under_noise if self.lossy and view.readable else survey_at_original_size
        found = look(view, asked.blur, sigma)
        given = asked.blur.given and asked.blur.size() > 1 and channel == self.group.space.lead
        # Interpolation softens a picture beyond its blur, so that the right kernel fits badly too.
        judged = (
            given and view.readable and (found.white or view.jpeg_table is not None) and not found.photograph
        )
        if judged and (doubt := worse_than_none(view, asked.blur, sigma or found.sigma)):
            found = replace(found, warnings=[doubt])
        model = replace(asked, blur=self._blur_to_refine(asked, found), photograph=found.photograph)
        patches = self._patches(model, channel)
        model = replace(model, noise=self._noise_to_refine(model, found, patches))
        vouched_for = model.blur.rippled and not found.warnings  # by its zeros, however rough the scene
        if isinstance(asked.blur, Auto) and not vouched_for and too_rough(model, patches):
            self.log.warn(
                f"the spectrum suggests {model.blur.summary()}, but undoing that would take more contrast than "
                f"the picture has, so no blur is undone; --blur {model.blur.family} insists"
            )
            self.log.blur_rules[number] = "too little contrast"
            return self._surveyed(replace(asked, blur=NoBlur()), channel, number)
        if found.rule:
            self.log.blur_rules[number] = found.rule
        self.log.note(*found.notes)
        if not asked.photograph:  # else the luminance has shown why the colours fit the plain model badly
            self.log.warn(*found.warnings)
        return model, patches

    def _blur_to_refine(self, model: Model, found: Survey) -> Blur:
        if "blur" not in self.request.method.refines:
            return found.blur.settle("spectrum", **found.blur.values)
        if self._as_published and not isinstance(model.blur, Auto):
            return model.blur.guess(**found.blur.values)  # the papers leave everything to SAPG
        return found.blur

    def _noise_to_refine(self, model: Model, found: Survey, patches: list[Patch]) -> Noise:
        noise, key = model.noise, model.noise.SPREAD
        if not noise.free:
            return noise
        if key is None:
            self.log.used.add("window")
            return calibrate(noise, patches, found.sigma, found.white)
        start, low, high = map(noise.spread_for, (found.sigma, *found.sigma_bounds))
        noise = noise.guess(**{key: start})
        blurred = model.blur.size() > 1  # without a blur, SAPG would take the noise for detail
        if self._as_published and blurred:
            return noise
        if noise.GAUSSIAN and not self._as_published:
            noise = replace(noise, colour=found.colour)
        elif blurred:
            low /= _ROBUST_ROOM
        if low < high and "noise" in self.request.method.refines:
            return noise.narrow(**{key: (low, high)})
        return noise.settle("spectrum", **{key: start})

    def _patches(self, model: Model, channel: int) -> list[Patch]:
        kernel = model.blur.kernel()
        return [
            patch.weighted(product([spike_verdict(patch, kernel)])) for patch in self._windows(model, channel)
        ]

    def _windows(self, model: Model, channel: int) -> list[Patch]:
        given = self.request.settings.window
        if given:
            return self.picker.windows(channel, given, given * given)
        side = max(model.prior.WINDOW, _KERNELS_PER_WINDOW * math.ceil(model.blur.size() / 32) * 32)
        rim = rim_for(model.blur.size())
        side = filling_length(side + rim) - rim
        patches = self.picker.windows(channel, side, max(int(_WINDOWS * model.prior.WINDOW**2), side * side))
        # The halves of an open frame say as much as the whole, and each can have a core.
        divisible = len(patches) == 1 and not patches[0].periodic and max(patches[0].values.shape) >= 2 * side
        if not divisible:
            return patches
        # θ alone needs fewer pixels than a blur does, or than lone sources, which a part may lack.
        ample = (
            not (model.blur.free or model.prior.POINT_SOURCES) and min(patches[0].values.shape) >= 1.5 * side
        )
        return [typical_part(half, side) if ample else half for half in halves(patches[0])]

    def _diagnose(self, asked: Model, estimate: Estimate, channel: int) -> list[str]:
        # A flat colour channel sends its θ to the bound, which is no fault.
        watched = PARTS if self._as_published else ("prior",) if channel == self.group.space.lead else ()
        return diagnose(asked, estimate, self.log, self.group.scale, watched)

    @property
    def _as_published(self) -> bool:
        return self.request.settings.sampler == "myula"
