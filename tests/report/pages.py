from html.parser import HTMLParser

from solarcompute.service.reporting import render_report


class Parsed(HTMLParser):
    """A page's elements and text, as a browser would tell them apart."""

    def __init__(self, html):
        super().__init__()
        self.html, self.elements, self.texts = html, [], []
        self.feed(html)
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag != "style":
            self.texts.append(data)

    def count(self, tag, css_class=None):
        return sum(name == tag and css_class in (None, found.get("class")) for name, found in self.elements)


def whole_page(run):
    """The run's report, which must have left nothing out."""
    page = Parsed(render_report(run.manifest, run.tables))
    assert "Left out" not in page.text
    return page
