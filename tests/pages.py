"""Driving a report in a browser, and the exact solution of the country in report/conftest.py."""

import re
from unittest import mock

import numpy as np

import femal
from femal.report import comparisons, sections

WEST = "</script><img src=x onerror=alert(1)>"
EAST, TOWN = "__proto__", "<!-- 東京 \"São\" 'Tomé' $& $\\x$\u2028ء"
PROBE, FOLDER = "<script>alert(2)</script>", "<img src=x onerror=alert(3)>\"&'"
IMPORTED = 0.005
PHONE = {"viewport": {"width": 375, "height": 700}, "has_touch": True, "is_mobile": True}


def humans(x, y, t):
    return 1 - (0.95 - x / 10 - y / 100) * np.exp(-IMPORTED * t)


def people_in(left, right, share=lambda x, y: 1):
    """On one side of the border, by the rule that gives each corner a third of its triangle."""
    x, y = np.meshgrid(np.arange(5 * left, 5 * right) / 5, np.arange(20) / 5)
    total = 0
    for east, north, triangles in ((0, 0, 2), (0.2, 0.2, 2), (0.2, 0, 1), (0, 0.2, 1)):
        density = 2e6 * (1 + x + east) if right <= 4 else np.full(x.shape, 60_000)
        total += triangles * 0.02 / 3 * (density * share(x + east, y + north)).sum()
    return total


def quick_report(*folders):
    """Without the figures, which take most of the time."""
    with mock.patch.object(sections, "_prevalence"), mock.patch.object(comparisons, "comparison"):
        return femal.write_report(*folders)


class Visit:
    def __init__(self, browser, path, **settings):
        settings = {"viewport": {"width": 1000, "height": 700}} | settings
        self.page, self.faults = browser.new_context(**settings).new_page(), []
        for event in ("pageerror", "console", "dialog"):
            self.page.on(event, lambda fault: self.faults.append(fault))
        allowed = ("data:", "blob:", path.as_uri())
        self.page.on("request", lambda r: r.url.startswith(allowed) or self.faults.append(r.url))
        self.page.goto(path.as_uri())
        if settings.get("java_script_enabled", True):
            self.page.wait_for_selector("body[data-ready]")

    def text(self, selector):
        return self.page.text_content(selector)

    def texts(self, selector):
        return self.page.locator(selector).all_text_contents()

    def pick(self, selector, **option):
        self.page.select_option(selector, **option)
        self.page.wait_for_selector("#explorer[aria-busy=false]")

    def position(self, x, y):
        """Of a place in the country on the whole map, which has a margin of 16 pixels."""
        self.page.locator("#view").scroll_into_view_if_needed()
        box = self.page.locator("#view").bounding_box()
        size = min((box["width"] - 32) / 8, (box["height"] - 32) / 4)
        return (
            box["x"] + box["width"] / 2 + size * (x - 4),
            box["y"] + box["height"] / 2 - size * (y - 2),
        )

    def point(self, x, y):
        self.page.mouse.move(*self.position(x, y))
        return self.text("#reading")

    def pairs(self, selector):
        """The first description of each term in a list."""
        terms, values = (self.texts(f"{selector} {tag}") for tag in ("dt", "dt + dd"))
        return dict(zip(terms, (value.strip() for value in values), strict=True))

    def overflows(self):
        width = self.page.evaluate("document.documentElement.scrollWidth")
        return width > self.page.viewport_size["width"]


def percent(text):
    return float(re.match(r"[\d.]+(?=%)", text)[0]) / 100
