"""A click command whose help has sections and examples. The man pages are made from the same pieces."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import click
from click.core import ParameterSource

from ebdeblur.errors import UsageError
from ebdeblur.settings import flag

_RIVALS = (("blur", "psf"), ("output", "out_dir"), ("overwrite", "skip_existing"), ("jobs", "scheduler"))


class Option(click.Option):
    def __init__(self, *declarations: str, section: str = "Options", **attributes: Any) -> None:
        super().__init__(declarations, **attributes)
        self.section = section


class Command(click.Command):
    """`examples` maps a command line to what it does, and `files` a file's name to what it holds."""

    def __init__(
        self, *args: Any, examples: Mapping[str, str], files: Mapping[str, str], **attributes: Any
    ) -> None:
        super().__init__(*args, **attributes)
        self.examples, self.files = examples, files

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, rows in option_sections(ctx).items():
            with formatter.section(title):
                formatter.write_dl(rows)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_epilog(ctx, formatter)
        with formatter.section("Examples"):
            for line, purpose in self.examples.items():
                formatter.write(f"  {line}\n      {purpose}\n")

    def invoke(self, ctx: click.Context) -> Any:
        for pair in _RIVALS:
            if all(ctx.params.get(name) for name in pair):
                # A flag also wins over its rival in the model file.
                filed = [
                    name for name in pair if ctx.get_parameter_source(name) is ParameterSource.DEFAULT_MAP
                ]
                if len(filed) != 1:
                    raise UsageError(f"give {flag(pair[0])} or {flag(pair[1])}, not both")
                ctx.params[filed[0]] = None
        return super().invoke(ctx)


def command(*params: click.Parameter, **attributes: Any) -> Callable[[Callable[..., None]], Command]:
    return click.command(cls=Command, params=list(params), **attributes)


def option_sections(ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
    """Each option's flags and help, under the title of its section."""
    sections: dict[str, list[tuple[str, str]]] = {}
    for param in ctx.command.get_params(ctx):
        if isinstance(param, click.Option) and (row := param.get_help_record(ctx)):
            sections.setdefault(getattr(param, "section", "Options"), []).append(row)
    return sections


def take(options: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Remove these options and return them."""
    return {name: options.pop(name) for name in names}
