from tests.support.browser import open_page  # noqa: F401


def test_a_faulty_page_is_caught(open_page, tmp_path):  # noqa: F811
    (tmp_path / "other.js").write_text("")
    (tmp_path / "page.html").write_text(
        "<script src='other.js'></script><script>console.error('said'); alert('shown'); throw Error('thrown')</script>"
    )
    problems = " ".join(open_page(tmp_path / "page.html").problems)
    assert all(word in problems for word in ("request: file:", "said", "dialog: shown", "thrown"))
