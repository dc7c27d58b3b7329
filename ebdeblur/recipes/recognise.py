"""Which kind of picture an array is. The options go on to edit its problem, and never choose the kind."""

from functools import partial
from typing import Any

from ebdeblur.problem.priors.stars import StarsAndSky
from ebdeblur.recipes.base import Recognised
from ebdeblur.recipes.planes.recipe import Planes
from ebdeblur.recipes.stars.choice import for_star_field
from ebdeblur.recipes.stars.summary import with_star_facts
from ebdeblur.recipes.volume.choice import as_volume
from ebdeblur.run.facts import Facts
from ebdeblur.run.log import RunLog
from ebdeblur.run.request import check
from ebdeblur.scene.mosaic import mosaic_warning
from ebdeblur.scene.source import Source
from ebdeblur.settings import Settings


def recognise(array: Any, facts: Facts, options: dict[str, Any], log: RunLog) -> Recognised:
    """`options` are the settings that were given."""
    if volume := as_volume(array, facts, options, log):
        return volume
    request = check(Settings.from_keywords(options))
    source = Source.of(
        array, facts.axes, facts.mask, facts.jpeg_tables, facts.saturation, facts.weight, facts.lossy
    )
    request = for_star_field(source, request, log)
    groups = source.groups(request.models[0], request.settings)
    if request.settings.mosaic_check:
        log.warn(*filter(None, (mosaic_warning(group, facts.mosaic) for group in groups)))
    kind = Planes
    if isinstance(request.models[0].prior, StarsAndSky):
        from ebdeblur.recipes.stars.recipe import StarField  # loads much of SciPy

        kind = StarField
    names = [
        name if len(groups) == 1 else f"{name} {index}".removeprefix("grey ")
        for index, group in enumerate(groups)
        for name in group.space.names
    ]
    recipes = [kind(source, index, group, request, log) for index, group in enumerate(groups)]
    return Recognised(source.array, request, recipes, names, partial(with_star_facts, channels=log.stars))
