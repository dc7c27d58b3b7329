"""``--model FILE.toml``: its entries become the defaults of the options, so that flags win."""

import re
from pathlib import Path
from typing import Any

import click

from ebdeblur.errors import UsageError


def load_model_file(ctx: click.Context, _: click.Parameter, path: Path | None) -> Path | None:
    if path is None or ctx.resilient_parsing:
        return path
    from ebdeblur.files import read_model_file

    # One file serves every command: its keys are those of `restore`, and each command uses what it has.
    program = ctx.find_root().command
    assert isinstance(program, click.Group)
    options = {
        option.opts[-1].removeprefix("--"): option
        for option in program.commands["restore"].params
        if isinstance(option, click.Option) and option.name != "model"
    }
    ctx.default_map = {}
    for key, value in read_model_file(path).items():
        option = options.get(key.lower().replace("_", "-"))
        if option is None:
            raise UsageError(f"{path}: unknown key {key!r}; choose from {', '.join(options)}")
        if option in ctx.command.params:
            ctx.default_map[str(option.name)] = _converted(value, option, path, key)
    return path


def _converted(value: Any, option: click.Option, path: Path, key: str) -> Any:
    textual = isinstance(option.type, click.Path | click.types.StringParamType)
    if isinstance(value, dict | list) or (textual and not isinstance(value, str)):
        form = f'"{option.metavar}"' if textual else "VALUE"
        raise UsageError(f"{path}: write {key} = {form}, as it would follow {option.opts[-1]}")
    if isinstance(option.type, click.Path):
        value = path.parent / Path(value).expanduser()
    try:
        return option.type.convert(str(value), option, None)  # as text, or 1.5 would pass for the integer 1
    except click.BadParameter as error:
        hint = " Write a decimal point, not a comma." if re.fullmatch(r"[-+]?\d+,\d+", str(value)) else ""
        raise UsageError(f"{path}: {key}: {error.message}{hint}") from error
