"""What is replayed. A case is `KIND: LINE`, where the kind is a function of `replay_inputs`.

A line is `ebdeblur` commands joined by `&&`, in which IN is the input; one that starts with an option, or is
empty, restores IN. A line that starts with `ebdeblur.` is Python, and sees the fields of the `Input`.
"""

PSF = "--psf psf.tif"
GAUSSIAN = "--blur gaussian:width=1.5"
SD = "--uncertainty sd.tif"
UNMIX = "unmix IN --library library.npy -o out.npy"
OPTICS = "na=1.4,index=1.515,wavelength=520 --voxel 0.3,0.05,0.05"
AGAIN = "&& restore IN --params in.restored.json --out-dir again"

# Each option once on the kind that runs fastest, and again on each kind whose model it could change.
# The first line of a kind is the one whose scatter sets the kind's margin.
_QUICK = {
    "grey": [
        GAUSSIAN,
        "",
        "--blur disk --truth truth.npy --plot",
        *(f"{PSF} --prior {prior}" for prior in ("tgv", "wavelet", "wavelet-analysis", "huber", "quadratic")),
        *(f"{PSF} --method {method}" for method in ("sugar", "discrepancy", "hierarchical")),
        f"{PSF} --prior hessian --method held-out",
        f"{PSF} --strength 2 --no-guard --html --save-psf kernel.tif",
        f"{PSF} --solver primal-dual --update exact",
        f"{PSF} --sampler myula --warm-up 50 --iterations 200",
        f"{PSF} --noise laplace",
        f"{PSF} --noise gaussian:sigma=2 --prior tv:theta=0.05",
        f"{PSF} --boundary periodic",
        f"{PSF} --tile 64 --mask mask.png",
        f"{PSF} {SD} --refine",
        f"--blur gaussian {AGAIN}",
        "estimate IN --blur gaussian -o fit.json && restore IN --params fit.json",
        "select IN --blur disk --blur gaussian --blur none",
        f"compare IN --truth truth.npy {PSF} --prior quadratic",
        "degrade truth.npy -o soft.npy --blur disk:radius=2 --snr 30",
        f"restore IN {PSF} && plot in.restored.json",
        f"restore IN {PSF} && rm in.restored.json && restore IN --skip-existing",
        f"cp IN frames/a.png && cp IN frames/b.png && restore frames {PSF} --out-dir done --jobs 2",
        f"restore IN {PSF} -o out.png && restore mask.png -o out.png --skip-existing",
        "--blur disk:radius=1..1e9 --prior huber:delta=1e-10",
        "ebdeblur.restore(seen, 'auto', psf, 'tv', 'gaussian', 'open', 1, truth=truth)",
        "ebdeblur.restore(seen, params=ebdeblur.estimate_parameters(seen, blur='gaussian').report)",
        "ebdeblur.restore(ebdeblur.degrade(truth, 'box:size=5', snr=30).image, "
        "psf=ebdeblur.blur_kernel('box:size=5'))",
    ],
    "rgb": [GAUSSIAN, "", f"{PSF} --linear"],
    "jpeg": [GAUSSIAN, ""],
    "floats": [
        GAUSSIAN,
        f"{PSF} --nonnegative",
        f"{PSF} --nonnegative {SD} --method discrepancy",
        f"{PSF} --noise poisson",
    ],
    "shaken": [PSF, f"{PSF} --nonnegative", f"{PSF} --refine", f"{PSF} --linear"],
    "stars": [PSF, "", f"{PSF} --prior sparse", f"{PSF} --prior tv --nonnegative", f"{PSF} {AGAIN}"],
    "zstack": [
        PSF,
        f"{PSF} --prior wavelet",
        f"{PSF} --method discrepancy",
        f"{PSF} --linear",
        f"{PSF} --solver primal-dual",
        f"{PSF} {SD}",
        f"{PSF} --noise poisson {AGAIN}",
        f"estimate IN {PSF}",
        f"{PSF} --no-volume",
        "ebdeblur.restore(seen, psf=psf, axes='ZYX', volume=True, voxel=(0.3, 0.1, 0.1), memory='64M')",
        "ebdeblur.restore(seen, psf=psf[2], axes='ZYX')",
    ],
    "ome": [GAUSSIAN, ""],
    "widefield": [
        "",
        "--prior tgv",
        f"psf --blur widefield:{OPTICS} -o made.tif && restore IN --psf made.tif",
    ],
    "film": [PSF, f"{PSF} --noise poisson"],
    "channels": [PSF],
    "binned": [GAUSSIAN, ""],
    "mosaic": [GAUSSIAN],
    "dithered": [GAUSSIAN, ""],
    "cube": [
        f"{UNMIX} --no-polish",
        f"{UNMIX} --truth truth.npy",
        "ebdeblur.unmix(seen, library, sigma=0.05, theta_tv=5, theta_l1=1)",
    ],
    "spikes": [
        "ebdeblur.variational_bayes(library, seen[0])",
        "ebdeblur.sapg(lambda x, mean: (x - mean).sum(), 0.0, seen[0], step=0.005, langevin_step=0.1, "
        "gradient=lambda x, mean: seen[0] + mean - 2 * x, iterations=200)",
        "ebdeblur.sugar(library, seen[0], 0.05, ebdeblur.Penalty('l1'))",
    ],
}

_OPTIONS = [
    "",
    *(f"--prior {prior}" for prior in ("tv", "tgv", "wavelet", "huber", "quadratic", "sparse")),
    *(f"--method {method}" for method in ("sugar", "discrepancy", "hierarchical")),
    "--solver primal-dual",
    "--sampler myula --warm-up 50 --iterations 200",
    "--noise poisson",
    "--noise laplace",
    "--linear",
    "--nonnegative",
    "--refine",
    SD,
    f"{SD} --nonnegative --method discrepancy",
    f"{SD} --refine",
    "--mask mask.png",
    "--tile 64",
    "--boundary periodic",
    "--truth truth.npy --plot",
    "--strength 2 --html --save-psf kernel.tif",
    "--prior hessian --method held-out",
    AGAIN,
]
# Every option on each kind that has a model of its own, as its user would start the line.
_CROSSED = {"floats": PSF, "shaken": PSF, "stars": PSF, "zstack": PSF, "film": PSF, "widefield": ""}
_OTHER_LINES = [
    "",
    PSF,
    "--blur moffat",
    "estimate IN",
    "select IN --blur disk --blur gaussian",
    f"degrade IN -o soft.tif {GAUSSIAN} --snr 30",
]
_PICTURES = [kind for kind in _QUICK if kind not in ("cube", "spikes")]
_WIDE = [
    *((kind, f"{start} {option}".strip()) for kind, start in _CROSSED.items() for option in _OPTIONS),
    *((kind, line) for kind in _PICTURES for line in _OTHER_LINES),
    *(("stars", line) for line in ("--method discrepancy", "--noise poisson", "--refine", SD, AGAIN)),
    *((kind, f"compare IN --truth truth.npy {PSF} --prior quadratic") for kind in ("stars", "zstack")),
    *(("zstack", f"degrade IN -o soft.tif {PSF}"), ("zstack", "ebdeblur.restore(seen, psf=psf, axes='ZYX')")),
    *(("grey", f"{PSF} {option}") for option in ("--prior tv:theta=1e9", "--noise gaussian:sigma=1e-17")),
    *(("grey", f"--blur {blur}") for blur in ("gaussian:support=401", "moffat:width=2,shape=1e9")),
    *(
        ("zstack", f"{PSF} {option}")
        for option in ("--solver scaled-gradient", "--no-nonnegative", "--jobs 2")
    ),
    *(("widefield", f"--blur {kind}:{OPTICS}") for kind in ("widefield", "confocal")),
    *(("stars", line) for line in ("--blur stars --prior stars:fwhm=3", "psf IN -o made.fits")),
    *(("shaken", "--blur free"), ("shaken", f"{PSF} {AGAIN} --no-guard"), ("mosaic", "--no-mosaic-check")),
    *(("stars", "ebdeblur.restore(seen)"), ("mosaic", "ebdeblur.restore(seen)")),
    *(("cube", f"{UNMIX} {option}") for option in ("--update exact", "--theta-tv 0", "--sigma 0.05")),
]

QUICK = [f"{kind}: {line}".strip() for kind, lines in _QUICK.items() for line in lines]
WIDE = [
    case for case in dict.fromkeys(f"{kind}: {line}".strip() for kind, line in _WIDE) if case not in QUICK
]
FIRST = {kind: f"{kind}: {lines[0]}".strip() for kind, lines in _QUICK.items()}
