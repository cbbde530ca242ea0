"""Every TIFF gives the field of the picture that a viewer shows."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, features

import dsac_fem as ac
from dsac_fem.readers import formats
from support import processes

RAMP = np.arange(16 * 24).reshape(16, 24) % 251
STACK = np.array([RAMP, RAMP[::-1], 250 - RAMP, RAMP // 2, RAMP // 3])


def shown(name):
    """From 0 to 250, with the top row first."""
    grey = 1.0 * formats.read(Path(name), Path()).grey[:, ::-1]
    return 250 * (grey - grey.min()) / np.ptp(grey)


def seen(pixels=None, **options):
    if pixels is not None:
        tifffile.imwrite("a.tif", pixels, **({"photometric": "minisblack"} | options))
    return shown("a.tif")


@pytest.mark.parametrize("kind", ["u1", "i1", "u2", "i2", "u4", "i4", "f2", "f4", "f8"])
@pytest.mark.parametrize("order", "<>")
def test_stacks_of_every_type_inverted_or_not(kind, order):
    step = 1 if kind[0] == "f" else 2 ** (8 * int(kind[1])) // 251
    pixels = (step * (STACK - 125 * (kind[0] != "u"))).astype(kind)
    for compression in (None, "zlib", "lzw"):
        options = {"byteorder": order, "compression": compression}
        assert seen(pixels, **options) == pytest.approx(STACK)
        assert seen(pixels, photometric="miniswhite", **options) == pytest.approx(250 - STACK)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_turned_pages_stand_as_the_same_tag_turns_a_png(orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(RAMP.astype("u1")).save("a.png", exif=exif)
    found = seen(STACK.astype("u2"), extratags=[(274, "H", 1, orientation, False)])
    assert found[0] == pytest.approx(shown("a.png")[0])


@pytest.mark.parametrize(
    ("mode", "compression"),
    [("1", name) for name in ("raw", "tiff_ccitt", "group3", "group4", "tiff_raw_16", "packbits")]
    + [("L", name) for name in ("tiff_lzw", "tiff_adobe_deflate", "tiff_deflate", "lzma", "zstd")]
    + [(mode, "tiff_lzw") for mode in ("P", "LA", "RGB", "RGBA", "CMYK", "YCbCr")]
    + [(mode, "jpeg") for mode in ("L", "RGB", "CMYK", "YCbCr")],
)
def test_what_pillow_writes_reads_as_pillow_shows_it(mode, compression):
    assert features.check("libtiff")
    colours = np.dstack([*STACK[[0, 1, 3]], 255 - STACK[4]]).astype("u1")
    colours = colours[..., : 3 if mode == "P" else 4]  # a TIFF's palette has no alpha
    Image.fromarray(colours).convert(mode).save("a.tif", compression=compression)
    with Image.open("a.tif") as written:
        written.convert("RGBA").save("a.png")
    slack = 4 if compression == "jpeg" else 1e-9
    assert seen() == pytest.approx(shown("a.png"), abs=slack)


def test_colours_of_16_bits_keep_their_depth_and_their_paper():
    grey = np.dstack([4 * RAMP] * 3).astype("u2")
    for planes, pixels in (("contig", grey), ("separate", np.moveaxis(grey, 2, 0))):
        assert seen(pixels, photometric="rgb", planarconfig=planes)[0] == pytest.approx(RAMP)
    clear = np.dstack([grey, 65535 * (RAMP < 200)]).astype("u2")
    found = seen(clear, photometric="rgb", extrasamples=["unassalpha"])[0]
    assert ((found == 250) == (RAMP >= 200)).all()


def test_tiles_volumes_previews_and_other_endings():
    assert seen(STACK.astype("u2"), tile=(2, 16, 16), bigtiff=True) == pytest.approx(STACK)
    with tifffile.TiffWriter("a.png") as file:
        file.write(RAMP[::4, ::4].astype("u1"), subfiletype=1)
        file.write(RAMP.astype("f8"))
    assert shown("a.png")[0] == pytest.approx(RAMP)


@pytest.mark.parametrize(
    ("pixels", "options", "message"),
    [
        (np.ones((2, 5, 6, 7), "u1"), {}, "hyperstack"),
        (np.ones((2, 5, 6, 7), "u1"), {"imagej": True}, "hyperstack"),
        (np.ones((6, 7, 3), "u2"), {"planarconfig": "contig"}, "3 channels"),
        (np.ones((6, 7), "c8"), {}, "not real"),
        (np.full((6, 7), np.nan), {}, "not finite"),
    ],
)
def test_what_is_no_one_picture_is_refused(pixels, options, message):
    with pytest.raises(ac.InputError, match=message):
        tifffile.imwrite("a.tif", pixels, **({"photometric": "minisblack"} | options))
        ac.Simulation(ac.box([[0, 0], [1, 1]], 2), ac.AllenCahn(1), Path("a.tif"))


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_stack_that_is_cut_anywhere_is_refused_or_whole(compression):
    seen(STACK.astype("u2"), compression=compression, metadata=None)
    whole, refused = Path("a.tif").read_bytes(), 0
    for length in range(4, len(whole), 23):
        Path("a.tif").write_bytes(whole[:length])
        try:
            assert seen() == pytest.approx(STACK), length
        except ac.InputError:
            refused += 1
    assert refused > len(whole) / 25


def test_on_two_ranks():
    seen(-STACK[:, :1, :1].repeat(2, 1).repeat(2, 2).astype(">f8"), photometric="miniswhite")
    code = """
        import pytest
        import dsac_fem as ac
        domain = ac.box([[0, 0, 0], [1, 1, 5]], [1, 1, 10])
        phi = ac.Simulation(domain, ac.AllenCahn(1), ac.FromFile("a.tif")).phi
        z = phi.function_space.tabulate_dof_coordinates()[:, 2]
        assert phi.x.array[abs(z - 2.5) < 1e-9] == pytest.approx(1)
        assert phi.x.array[z < 0.6] == pytest.approx(-1)
    """
    processes.script(code, ranks=2)
