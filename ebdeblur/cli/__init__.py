"""The command line. A command imports what it computes with only when it runs, so that help is instant."""

import atexit
import gc
from typing import Any

import click

from ebdeblur import __version__
from ebdeblur.cli import console, interrupts
from ebdeblur.cli.compare import compare
from ebdeblur.cli.degrade import degrade
from ebdeblur.cli.estimate import estimate
from ebdeblur.cli.plot import plot
from ebdeblur.cli.psf import psf
from ebdeblur.cli.restore import restore
from ebdeblur.cli.select import select
from ebdeblur.cli.unmix import unmix
from ebdeblur.errors import UsageError
from ebdeblur.jobs.failures import explain


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        """Turn every failure into one line and an exit code."""
        try:
            with interrupts.remembered():
                return super().invoke(ctx)
        except (click.exceptions.Exit, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            message, code = "interrupted", 130
        except click.UsageError as error:
            message, code = f"{error.format_message()} See '{(error.ctx or ctx).command_path} --help'.", 2
        except Exception as error:
            message, code = explain(error), 2 if isinstance(error, UsageError) else 1
        console.error(message)
        ctx.exit(code)


@click.group(
    "ebdeblur",
    cls=_Program,
    commands=[restore, estimate, select, degrade, compare, unmix, psf, plot],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Start with 'ebdeblur restore photo.png'. Every command takes --help.",
)
@click.version_option(__version__, prog_name="ebdeblur", message="%(prog)s %(version)s")
def main() -> None:
    """Restore a blurred, noisy image with nothing to tune.

    The blur, the noise level and the strength of the prior are estimated from the picture itself: the
    blur and the noise from its spectrum, and the prior's strength by maximum marginal likelihood.
    """
    gc.set_threshold(50_000)  # the imports make many objects but no garbage, and a run leaves no cycles
    atexit.register(gc.freeze)  # searching Numba's objects for garbage would delay the exit by 0.3 s
