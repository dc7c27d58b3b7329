"""The priors, by the names that a spec uses."""

from ebdeblur.problem.priors.base import Prior
from ebdeblur.problem.priors.gradient import Hessian, Huber, Quadratic, TotalVariation
from ebdeblur.problem.priors.sparse import Sparse
from ebdeblur.problem.priors.stars import StarsAndSky
from ebdeblur.problem.priors.tgv import GeneralisedVariation
from ebdeblur.problem.priors.wavelet import WaveletAnalysis, WaveletSynthesis
from ebdeblur.problem.spec import parse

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
