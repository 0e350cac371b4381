import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest

from noiseflow.settings import Settings
from noiseflow.settings.base import Table

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def keys(table):
    for name, field in table.model_fields.items():
        kinds = get_args(field.annotation) or [field.annotation]
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Table)]
        yield from keys(inner[0]) if inner else [name]


def test_every_setting_is_in_the_manual():
    text = (ROOT / "docs/settings.md").read_text() + (ROOT / "docs/clusters.md").read_text()
    assert [key for key in keys(Settings) if f"`{key}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_settings_are_valid(page):
    text = page.read_text()
    assert [
        link for link in re.findall(r"\]\(([^)#]+)", text) if not (page.parent / link).exists()
    ] == []
    for example in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        least = {"input": {}, "panels": {"length": 16, "band": [3, 24], "max_lag": 3}}
        assert Settings.model_validate(least | tomllib.loads(example))
