"""The manual says what the product does. Its commands are run in test_docs_commands.py."""

import importlib
import inspect
import re

import pytest

from implantc.pipeline._stages import stage_kinds
from support.manual import COMMANDS, PAGES, ROOT, blocks, text_of

API = "docs/api.md"
FOLDERS = ["core", "recordings", "pipeline", "export", "sim", "train"]


def public(folder):
    module = importlib.import_module(f"implantc.{folder}")
    return {name: getattr(module, name) for name in module.__all__}


def flags_of(command):
    return {
        name: parameter
        for parameter in command.params
        for name in (*parameter.opts, *parameter.secondary_opts)
        if name.startswith("--")
    }


def test_the_api_pages_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(code for language, code in blocks(API) if language == "python"), names)
    assert names["result"]["passed"]


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", text_of(page)):
        file, _, anchor = link.partition("#")
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, link


def test_the_readme_lists_every_page():
    assert [page for page in PAGES[1:] if page not in text_of("README.md")] == []


def test_the_guides_name_files_that_exist_and_quote_them_truly():
    page = "docs/extending.md"
    paths = [ROOT / name for name in re.findall(r"`(\w+/[\w./]*)`", text_of(page))]
    assert [path for path in paths if not path.exists()] == []
    sources = "".join(path.read_text(encoding="utf-8") for path in paths if path.suffix == ".py")
    assert [code for _, code in blocks(page) if code not in sources] == []


@pytest.mark.parametrize("folder", FOLDERS)
def test_every_public_name_is_documented(folder):
    assert [name for name in public(folder) if not re.search(rf"`{name}\b", text_of(API))] == []


def test_every_stage_is_documented():
    page = text_of("docs/pipeline.md")
    assert [kind for kind in stage_kinds() if f"| `{kind}` |" not in page] == []


def test_every_flag_that_a_page_quotes_exists():
    flags = {"--help", *(flag for command in COMMANDS.values() for flag in flags_of(command))}
    for page in PAGES:
        if page != "docs/benchmarks.md":  # which has its script's flags
            assert set(re.findall(r"`(--[a-z][\w-]*)", text_of(page))) <= flags, page


@pytest.mark.parametrize("name", COMMANDS)
def test_a_flag_is_the_keyword_of_its_name_or_the_api_page_says_otherwise(name):
    function_name = re.search(rf"^\| `(\w+)\(.*\| `{name}` \|", text_of(API), re.M)[1]
    functions = {key: value for folder in FOLDERS for key, value in public(folder).items()}
    keywords = inspect.signature(functions[function_name]).parameters
    exceptions = text_of(API).split("## Flags and keywords")[1].split("\n## ")[0]
    for flag, option in flags_of(COMMANDS[name]).items():
        keyword = keywords.get(flag.removeprefix("--").removeprefix("no-").replace("-", "_"))
        if keyword is None:
            assert f"`{flag}`" in exceptions
        elif keyword.default not in (keyword.empty, ()):
            assert option.default == keyword.default, flag
