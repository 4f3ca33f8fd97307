"""Axes that can be read, and names in any script."""

import io
import re
import warnings
import zlib
from pathlib import Path

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from fontTools.ttLib import TTFont
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib import font_manager
from matplotlib.figure import Figure

import otamax
from otamax.record.reader import read_run
from otamax.studies import curves
from otamax.studies.axis_names import name_and_unit
from otamax.views.plots import fonts, style
from otamax.views.report.page import draw, write_report
from tests.support import scenario

RARE = "\U00020021"  # a Chinese character that few fonts have


def shown(axis):
    low, high = axis.get_view_interval()
    places = axis.get_majorticklocs()
    texts = axis.get_major_formatter().format_ticks(places)
    return [text for place, text in zip(places, texts, strict=True) if low <= place <= high and text]


def sweep_figure(key, points):
    ends = ("", "_low", "_high")
    rows = [
        {key: x, "trials": 1}
        | {measure + end: y for measure in ("success", "error", "frames", "samples") for end in ends}
        for x, y in points.items()
    ]
    drawn = curves.Curves(rows, [key])
    with drawn.styled():
        return drawn.overview("iq")


@settings(max_examples=15)
@given(st.floats(-9, 6), st.floats(0, 7), st.booleans())
@example(1.1, 0.3, False)
@example(0.35, 1.0, False)
@example(0.01, 2.98, False)
def test_every_axis_of_a_sweep_has_three_labels_or_more(power, decades, with_zero):
    points = {5: 10**power, 10: 10 ** (power + decades), 20: 0 if with_zero else 10**power}
    for axes in sweep_figure("channel.snr_db", points).axes:
        assert 3 <= len(set(shown(axes.yaxis))) == len(shown(axes.yaxis)) <= 11
        assert shown(axes.xaxis) == ["5", "10", "20"] and axes.get_xlabel() == "SNR of a link, dB"


def test_a_long_logarithmic_axis_gets_round_labels():
    axes = sweep_figure("nodes", dict.fromkeys(range(4, 64, 4), 1)).axes[0]
    assert shown(axes.xaxis) == ["5", "10", "20", "50"] and axes.get_xlabel() == "network size, nodes"


def test_a_key_that_is_not_listed_is_spelt_out():
    assert name_and_unit("channel.interference.0.power_db") == ("interferer's power", "dB")
    assert name_and_unit("options.step_size") == ("step size", "")


def test_a_pdf_embeds_the_outlines_of_its_font():
    with style.styled():
        figure = Figure()
        figure.text(0, 0, "first")
        style.save(figure, Path("figure"))
    streams = re.findall(rb"\nstream\n(.*?)\nendstream", Path("figure.pdf").read_bytes(), re.S)
    embedded = [TTFont(io.BytesIO(data)) for data in map(zlib.decompress, streams) if b"glyf" in data]
    assert embedded and all("glyf" in font for font in embedded)


@pytest.fixture
def installed_fonts(monkeypatch):
    """Only matplotlib's own font is installed, and those that the test adds."""
    manager = font_manager.fontManager
    monkeypatch.setattr(manager, "ttflist", [font for font in manager.ttflist if font.name == "DejaVu Sans"])
    fonts._letters.cache_clear()
    yield manager
    fonts._letters.cache_clear()


def font_with(letter, weight=400, family="Noto Sans CJK SC"):
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0)), pen.lineTo((500, 700)), pen.lineTo((900, 0)), pen.closePath()
    builder.setupGlyphOrder([".notdef", "letter"])
    builder.setupCharacterMap({ord(letter): "letter"})
    builder.setupGlyf(dict.fromkeys([".notdef", "letter"], pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys([".notdef", "letter"], (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": family, "styleName": "Regular"})
    builder.setupOS2(usWeightClass=weight), builder.setupPost()
    builder.save("one.ttf")
    return str(Path("one.ttf").resolve())


def report_of_a_rare_name():
    record = read_run(otamax.simulate(scenario({"a": 20, RARE: 30}), level="ideal", out="run")[0].record)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        page = write_report(record)
    return page, [text.get_text() for text in draw(record, 0)["states"].legends[0].texts]


def test_a_name_is_drawn_in_a_font_that_has_it(installed_fonts):
    installed_fonts.addfont(font_with(RARE))
    page, legend = report_of_a_rare_name()
    assert RARE in legend and not page.with_name("key.txt").exists()


def test_a_name_that_no_listed_font_has_is_numbered_with_a_key(installed_fonts):
    installed_fonts.addfont(font_with(RARE, family="Not Listed"))
    page, legend = report_of_a_rare_name()
    assert legend[:2] == ["a", "node #2"] and f"node #2: {RARE}" in page.read_text("utf-8")
    assert page.with_name("key.txt").read_text("utf-8") == f"node #2: {RARE}\n"


def test_a_figure_that_is_drawn_later_names_no_absent_font(installed_fonts, caplog):
    installed_fonts.addfont(font_with(RARE))
    with style.styled([RARE]):
        text = Figure().text(0, 0, RARE)
    text.figure.draw_without_rendering()
    assert text.get_fontfamily() == ["DejaVu Sans", "Noto Sans CJK SC"] and caplog.messages == []


def test_letters_that_would_be_set_backwards_are_not_drawn(installed_fonts, monkeypatch):
    installed_fonts.addfont(font_with("ខ", family="Leelawadee UI"))
    monkeypatch.setattr(fonts, "_SHAPES_TEXT", False)
    assert fonts.labels_for(["Küche", "שלום", "ខ"]) == ["Küche", "node #2", "node #3"]
    assert fonts.escaped("aש") == r"a\u05e9"


@pytest.mark.parametrize("duplexes", [["full"], ["full", "half"]])
def test_a_protocol_keeps_its_colour_whichever_others_are_drawn(duplexes):
    def colours(protocols):
        vary = {"nodes": [2, 3], "protocol": protocols} | ({"radio.duplex": duplexes} if duplexes[1:] else {})
        figure = otamax.sweep(scenario(2, rounds=3), vary, trials=1, level="ideal", workers=1).figure
        series = zip(figure.legends[0].texts, figure.axes[0].containers, strict=False)
        return {bars.lines[0].get_color() for text, bars in series if "tdma" in text.get_text()}

    assert colours(["tdma", "exact"]) == colours(["async", "robust", "tdma"]) == {*style.colours_of(["tdma"])}


def test_a_lone_curve_has_the_colour_of_its_protocol():
    swept = otamax.sweep(scenario(2, protocol="tdma"), {"nodes": [2, 3]}, trials=1, level="ideal", workers=1)
    (bars,) = swept.figure.axes[0].containers
    assert [bars.lines[0].get_color()] == style.colours_of(["tdma"])
