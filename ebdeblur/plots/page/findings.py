"""A report in plain words: what was found, and what to try."""

from collections.abc import Iterator, Mapping
from typing import Any

PARTS = ("blur", "noise", "prior")
_BLURS = {
    "none": "None was undone, so only the noise was reduced.",
    "disk": "The lens was out of focus.",
    "motion": "The camera or the subject moved in a straight line.",
    "free": "Its shape was found from the picture itself.",
    "moffat": "A soft core with wide wings, as the atmosphere gives.",
    "airy": "The diffraction of a round aperture.",
    "widefield": "A wide-field microscope's, with the haze from other planes.",
    "confocal": "A confocal microscope's.",
    "lightsheet": "A light-sheet microscope's.",
}
_NOISES = {
    "gaussian": "The same at every brightness, with a standard deviation of {sigma} in the file's units.",
    "laplace": "Heavy-tailed, with outliers, on a scale of {scale} in the file's units.",
    "poisson": "Photon noise, which grows with the brightness: one photon is {gain} in the file's units.",
}
_PRIORS = {
    "tv": "even areas with sharp edges",
    "tgv": "smooth slopes with sharp edges",
    "huber": "gentle slopes with sharp edges",
    "quadratic": "smooth throughout",
    "hessian": "smooth shapes and filaments",
    "wavelet": "a few strong details at each scale",
    "wavelet-analysis": "a few strong details at each scale",
    "sparse": "separate points on a smooth sky",
    "stars": "stars on extended light",
}
_SOURCES = {
    "given": "you",
    "params": "an earlier report",
    "spectrum": "the picture's spectrum",
    "sapg": "marginal likelihood (SAPG)",
    "evidence": "marginal likelihood",
    "held-out": "how well it predicts held-out pixels",
    "default": "nothing: a default",
}
# For warnings that do not end in their own remedy, by a phrase in them.
_REMEDIES = {
    "fits only roughly": "give a measured kernel with --psf, or --blur moffat",
    "would have erased": "check the kernel's pixel size, or leave the blur to be estimated",
    "came out dark": "a narrower --blur, or --prior tv",
    "nothing could be estimated": "check that this is the file, and the channel, that you meant",
    "does not keep the input's": "write the input's own format",
    "will look black": "leave --dtype out, or write a .tif file",
}
_SYMPTOMS = (
    ("Still soft", "--strength 2, or a measured kernel with --psf"),
    ("Grain or speckle", "--strength 0.5, or --noise poisson"),
    ("Flat, painted patches", "--refine"),
    ("Ripples beside edges", "a narrower --blur; ebdeblur select compares the families"),
)
_STAR_SYMPTOMS = (
    ("A soft nebula", "--strength 2"),
    ("A mottled sky", "--strength 0.5"),
    ("Stars too small or too large", "--prior stars:fwhm=3, in pixels"),
)
_VOLUME_SYMPTOMS = (
    ("Still soft or hazy", "--strength 2, or measured beads with --psf"),
    ("Grain or speckle", "--strength 0.5"),
    ("Dark bands, or lopsided spots along z", "check the voxel and the optics, sample_index above all"),
)


def symptoms(report: Mapping[str, Any]) -> tuple[tuple[str, str], ...]:
    """What may look wrong after this kind of run, and what to try."""
    if "volume" in report:
        return _VOLUME_SYMPTOMS
    return _STAR_SYMPTOMS if part_of(report, "prior").get("family") == "stars" else _SYMPTOMS


def findings(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Topics and their sentences. A family without words of its own is given by its name."""
    blur, noise, prior = (part_of(report, part) for part in PARTS)
    if str(report.get("summary")).endswith("nothing estimated"):
        yield "Outcome", "Nothing could be estimated."
        return
    if "volume" in report:
        yield "Volume", "Restored in three dimensions."
    if blur:
        name, size = written(blur.get("origin") or blur.get("family")), blur_in_words(report)
        size = f"{size[:1].upper()}{size[1:]}." if size and name != "none" else ""
        yield "Blur", f"{size} {_BLURS.get(name, '')}".strip() or name
    told = str(report.get("summary")).split("; ")
    if stars := [words for words in told if words.startswith("FWHM") or words.endswith("stars redrawn")]:
        yield "Stars", f"{'; '.join(stars)}."
    if noise:
        name = written(noise.get("family"))
        values = {key: written(noise.get(key)) for key in ("sigma", "scale", "gain")}
        yield "Noise", _NOISES[name].format(**values) if name in _NOISES else name
    if prior:
        name = written(prior.get("family"))
        yield "Scene", f"Taken as {_PRIORS[name]} (--prior {name})." if name in _PRIORS else f"--prior {name}"
    if (strength := part_of(report, "settings").get("strength", 1)) != 1:
        effect = "more detail, and more noise," if strength > 1 else "a smoother picture"
        yield "Strength", f"{written(strength)}: {effect} than the estimates below would give."
    if (quality := part_of(report, "quality")).get("gain") is not None:
        yield "Against the truth", f"PSNR {quality['psnr']:.2f} dB, a change of {quality['gain']:+.2f} dB."


def blur_in_words(report: Mapping[str, Any]) -> str:
    """The summary starts with it."""
    return str(report.get("summary", "")).removeprefix("volume; ").partition("; ")[0]


def parameters(report: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """Each one's name, its value with its standard error, and what set it."""
    for name, value in numbers(report).items():
        error, source = (part_of(report, table).get(name) for table in ("standard_error", "source"))
        sources = dict.fromkeys(filter(None, source if isinstance(source, list) else [source]))
        values = value if isinstance(value, list) else [value]
        errors = error if isinstance(error, list) else [error] * len(values)
        texts = (written(v) + f" ± {written(e, 2)}" * bool(e) for v, e in zip(values, errors, strict=False))
        yield name, " / ".join(texts), ", ".join(_SOURCES.get(each, each) for each in sources)


def numbers(report: Mapping[str, Any]) -> dict[str, Any]:
    """The model's parameters, each a number or a list with one for each channel."""
    return {
        f"{part}.{key}": value
        for part in PARTS
        for key, value in part_of(report, part).items()
        if all(
            isinstance(each, int | float | None) for each in (value if isinstance(value, list) else [value])
        )
    }


def remedy(warning: str) -> tuple[str, str]:
    """The trouble, and what to try. Most warnings give that after a semicolon."""
    trouble, _, advice = warning.partition("; ")
    return trouble, advice or next((cure for sign, cure in _REMEDIES.items() if sign in warning), "")


def part_of(report: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    """A table of the report. Those of other commands, and of earlier releases, lack some."""
    entry = report.get(key)
    return entry if isinstance(entry, Mapping) else {}


def written(value: Any, digits: int = 3) -> str:
    if isinstance(value, list):
        return " / ".join(written(each, digits) for each in value)
    if isinstance(value, float):
        return f"{float(f'{value:.{digits}g}'):g}"
    return "–" if value is None else str(value)
