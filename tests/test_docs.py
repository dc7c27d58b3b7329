"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from dataclasses import fields
from pathlib import Path

import click
import pytest
from command_line import in_empty_folder, run  # noqa: F401

from ebdeblur.cli import main
from ebdeblur.run.request import check
from ebdeblur.settings import Settings

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "sample_images" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SETTINGS = {field.name for field in fields(Settings)} - {"psf", "params"}  # these two name files


def found(pattern):
    examples = [
        pytest.param(match, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, match in enumerate(re.findall(pattern, page.read_text("utf-8"), re.M | re.S))
    ]
    assert examples, "pytest would skip a test that has no cases"
    return examples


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
def test_commands_on_the_users_files_have_options_that_go_together(line):
    name, *arguments = shlex.split(line)
    command = main.commands[name]
    given = command.make_context(name, arguments, click.Context(main, **main.context_settings)).params
    settings = {key: value for key, value in given.items() if key in SETTINGS and value is not None}
    for blur in given.get("candidates") or [settings.pop("blur", "auto")]:
        assert check(Settings(blur=blur, **settings)).models[0].blur.family == blur.split(":")[0]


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
