import json
import re

import pytest
from checkout import BOOK, ROOT


@pytest.mark.book
def test_every_check_that_the_map_quotes_was_run():
    quoted = re.findall("“(.+?)”", (ROOT / "book/paper-map.md").read_text("utf-8"))
    results = [json.loads(path.read_text("utf-8")) for path in BOOK.glob("results/*.json")]
    claims = "\n".join(check["claim"] for result in results for check in result["checks"])
    assert quoted
    assert [text for text in quoted if text.replace("\\", "") not in claims] == []
