"""The priors, by the names that a spec uses."""

from ebdeblur.model.priors.base import Prior
from ebdeblur.model.priors.gradient import Hessian, Huber, Quadratic, TotalVariation
from ebdeblur.model.priors.sparse import Sparse
from ebdeblur.model.priors.stars import StarsAndSky
from ebdeblur.model.priors.tgv import GeneralisedVariation
from ebdeblur.model.priors.wavelet import WaveletAnalysis, WaveletSynthesis
from ebdeblur.model.spec import parse

PRIORS: dict[str, type[Prior]] = {
    "tv": TotalVariation,
    "hessian": Hessian,
    "tgv": GeneralisedVariation,
    "wavelet": WaveletSynthesis,
    "wavelet-analysis": WaveletAnalysis,
    "huber": Huber,
    "quadratic": Quadratic,
    "sparse": Sparse,
    "stars": StarsAndSky,
}


def parse_prior(text: str) -> Prior:
    return parse(text, "prior", PRIORS)
