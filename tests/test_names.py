"""Names that a maintainer can search for."""

import re
from collections import Counter

from tests.conftest import ROOT


def test_no_two_classes_share_a_name():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "sm_fdx").rglob("*.py"))
    names = Counter(x for text in sources for x in re.findall(r"^class _?(\w+)", text, re.M))
    assert "MultiGLM" in names
    assert [name for name, count in names.items() if count > 1] == []
