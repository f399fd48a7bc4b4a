import pytest

from spanledger_collector.errors import NotFoundError
from spanledger_collector.web.assets import asset


def test_the_page_comes_with_a_strict_policy_and_can_be_cached(collector):
    page = collector.http.get("/?period=7d")
    assert page.headers["content-type"].startswith("text/html")
    policy = page.headers["content-security-policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    library = collector.http.get("/static/chart.js")
    assert "Chart.js v4" in library.text
    assert library.headers["content-encoding"] == "gzip"
    known = {"if-none-match": library.headers["etag"]}
    assert collector.http.get("/static/chart.js", headers=known).status_code == 304
    assert collector.http.get("/static/main.js", headers=known).status_code == 200


@pytest.mark.parametrize("name", ["../assets.py", "../static/main.js", "panels", "", "\0"])
def test_only_the_pages_own_files_are_served(name):
    with pytest.raises(NotFoundError):
        asset(name)
