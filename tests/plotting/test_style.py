import io
import re
import zlib

import numpy as np
from fontTools.ttLib import TTFont
from PIL import Image

from markov_poisoning.plotting.style import panels, save


def draw(stem, height):
    figure, ((axes,),) = panels(1, 1, 2)
    axes.plot([0, 1, 2], [0, height, 1])
    save(figure, stem, ("png",))
    return stem.with_suffix(".png").read_bytes()


def test_a_picture_keeps_its_bytes_unless_it_looks_different(tmp_path):
    draw(tmp_path / "a", 0.5)
    with Image.open(tmp_path / "a.png") as image:
        pixels = np.array(image)
    pixels[5, 5:8, :3] -= 1  # as another machine's rounding would
    Image.fromarray(pixels).save(tmp_path / "a.png")
    committed = (tmp_path / "a.png").read_bytes()
    assert draw(tmp_path / "a", 0.5) == committed
    assert draw(tmp_path / "a", 0.501) != committed


def test_a_pdf_keeps_truetype_fonts_without_their_typesetting_tables(tmp_path):
    figure, ((axes,),) = panels(1, 1, 2)
    axes.set_title("√n α")
    save(figure, tmp_path / "a", ("pdf",))
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    streams = re.findall(rb"/Length1.*?stream\n(.*?)\nendstream", pdf, re.DOTALL)
    fonts = [TTFont(io.BytesIO(zlib.decompress(each))) for each in streams]
    assert fonts and all("glyf" in font and "GPOS" not in font for font in fonts)
