"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import click
import pytest
from command_line import in_empty_folder, run  # noqa: F401

from ebdeblur.cli import main
from ebdeblur.model.blurs import parse_blur
from ebdeblur.model.noises import parse_noise
from ebdeblur.model.priors import parse_prior

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "sample_images" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def found(pattern):
    return [
        pytest.param(match, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, match in enumerate(re.findall(pattern, page.read_text("utf-8"), re.M | re.S))
    ]


@pytest.fixture
def samples():
    shutil.copytree(ROOT / "sample_images", "sample_images", ignore=shutil.ignore_patterns("*.restored.*"))


@pytest.mark.parametrize("code", found(r"^```python\n(.*?)^```"))
def test_python_examples_run_and_print(code, samples, capsys):
    exec(code, {})
    printed = capsys.readouterr().out
    assert printed and "nan" not in printed.split()


@pytest.mark.parametrize("line", found(r"^ebdeblur ([a-z]+ sample_images/[^\n#]*)"))
def test_commands_on_the_samples_run(line, samples):
    assert run("", *shlex.split(line)).out


@pytest.mark.parametrize(
    "line", found(r"^ebdeblur ((?:restore|estimate|select|degrade|compare|unmix) [^\n#]*)")
)
def test_commands_on_the_users_files_parse(line):
    name, *arguments = shlex.split(line)
    command = main.commands[name]
    given, _, _ = command.make_parser(click.Context(command)).parse_args(arguments)
    for part, parse in (("blur", parse_blur), ("noise", parse_noise), ("prior", parse_prior)):
        if isinstance(given.get(part), str):
            assert parse(given[part]).family == given[part].split(":")[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], anchor


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"(docs/{page.name})" not in readme] == []
