"""Write the man pages from the command line's own help: ``make man``."""

import inspect
from pathlib import Path

import click

from ebdeblur import __version__
from ebdeblur.cli import main
from ebdeblur.cli.command import Command, option_sections

EXIT_CODES = {
    "0": "Done.",
    "1": "Some input failed. A batch does the rest first.",
    "2": "Wrong usage, or an output was refused. Nothing was computed.",
    "130": "Interrupted.",
}
ENVIRONMENT = {
    "NUMBA_CACHE_DIR": "Where compiled code goes. Default: the install if writable, else the user's cache.",
    "EBDEBLUR_DEBUG": "If set, a failure shows its traceback.",
}
COMPLETION = {
    'eval "$(_EBDEBLUR_COMPLETE=bash_source ebdeblur)"': "In ~/.bashrc.",
    'eval "$(_EBDEBLUR_COMPLETE=zsh_source ebdeblur)"': "In ~/.zshrc, after compinit.",
    "_EBDEBLUR_COMPLETE=fish_source ebdeblur | source": "In ~/.config/fish/completions/ebdeblur.fish.",
}

Body = str | dict[str, str]  # paragraphs, or terms with their meanings


def pages() -> dict[str, str]:
    """The text of each page, by its file's name."""
    commands = {name: command for name, command in main.commands.items() if isinstance(command, Command)}
    overview: dict[str, Body] = {
        "Commands": {name: _purpose(command) for name, command in commands.items()},
        "Examples": dict(next(iter(command.examples.items())) for command in commands.values()),
        "Files": dict(commands["restore"].files),
        "Shell completion": COMPLETION,
        "Environment": ENVIRONMENT,
    }
    texts = {"ebdeblur.1": _page("ebdeblur", main, overview, [f"ebdeblur-{name}" for name in commands])}
    for name, command in commands.items():
        sections: dict[str, Body] = {"Examples": dict(command.examples), "Files": dict(command.files)}
        texts[f"ebdeblur-{name}.1"] = _page(f"ebdeblur {name}", command, sections, ["ebdeblur"])
    return texts


def _page(path: str, command: click.Command, own: dict[str, Body], related: list[str]) -> str:
    ctx = click.Context(command, help_option_names=main.context_settings["help_option_names"])
    name = path.replace(" ", "-")
    sections: dict[str, Body] = {
        "Name": f"{name} - {_purpose(command)}",
        "Synopsis": " ".join([path, *command.collect_usage_pieces(ctx)]),
        "Description": f"{inspect.cleandoc(command.help or '')}\n\n{command.epilog or ''}",
        **{title: dict(rows) for title, rows in option_sections(ctx).items()},
        **own,
        "Exit status": EXIT_CODES,
        "See also": ", ".join(f"{page}(1)" for page in related),
    }
    lines = [
        '.\\" Generated from the help by `make man`; do not edit.',
        f'.TH {name.upper()} 1 "" "ebdeblur {__version__}" "User Commands"',
        ".nh",  # a hyphenated flag cannot be copied or searched for
        ".ad l",
    ]
    for title, body in sections.items():
        if body:
            lines += [f'.SH "{title.upper()}"', _roff(body)]
    return "\n".join(lines) + "\n"


def _purpose(command: click.Command) -> str:
    return command.get_short_help_str(limit=200)


def _roff(body: Body) -> str:
    if isinstance(body, str):
        return "\n.PP\n".join(_escaped(paragraph) for paragraph in body.strip().split("\n\n"))
    return "\n".join(f".TP\n\\fB{_escaped(term)}\\fR\n{_escaped(meaning)}" for term, meaning in body.items())


def _escaped(text: str) -> str:
    special = {"\\": r"\e", "-": r"\-", "'": r"\(aq", "~": r"\(ti", "^": r"\(ha"}
    line = " ".join(text.split()).translate(str.maketrans(special))
    return rf"\&{line}" if line.startswith(".") else line


if __name__ == "__main__":
    for file_name, page in pages().items():
        Path(__file__).with_name(file_name).write_text(page, encoding="utf-8")
