"""N-GET of the Printer and of its configuration."""

import pytest
from pydicom.tag import Tag

from tests.scp.protocol.printing import assert_greys, bounds, flat
from tests.support.scu import (
    ANNOTATION_BOX,
    COLOR_META,
    CONFIGURATION,
    CONFIGURATION_INSTANCE,
    GREY_META,
    PRESENTATION_LUT,
    PRINT_JOB,
    PRINTER,
    SYNTAXES,
)

# PS3.4 tables H.4-17 and H.4-26.
PRINTER_TAGS = "21100010 21100020 21100030 00080070 00081090 00181000 00181020 00181200 00181201"
ITEM_TAGS = (
    "0008115A 20000061 200000A0 200000A1 200000A2 200000A4 200000A8 20100054 201000A6 201000A7 "
    "201000A8 201000A9 20100152 20100154 202000A2 00080070 00081090 21100030"
)
MEDIA_TAGS = "00200019 20000030 20100050 20100120 20100130"
FORMAT_TAGS = "00280010 00280011 20100010 20100040 20100050 20100052 20100376 202000A0"


def tags(data):
    return {f"{tag:08X}" for tag in data.keys()}  # noqa: SIM118


def configuration(scu):
    return scu.get(CONFIGURATION, CONFIGURATION_INSTANCE).ok().data.PrinterConfigurationSequence


def test_the_printer_gives_all_attributes_or_those_listed(connect):
    scu = connect("PAPER", contexts=(PRINTER,))
    everything = scu.get().ok().data
    assert tags(everything) == set(PRINTER_TAGS.split())
    values = everything.PrinterStatus, everything.PrinterStatusInfo, everything.PrinterName
    assert values == ("NORMAL", "NORMAL", "PAPER")
    assert scu.get(attributes=["PrinterName", "Manufacturer"]).ok().data.dir() == [
        "Manufacturer",
        "PrinterName",
    ]


def test_unknown_attributes_in_the_list(connect):
    asked = ["PrinterStatus", "PatientName", 0x00091001]
    assert connect().get(attributes=asked).ok().data.dir() == ["PrinterStatus"]
    strict = connect("STRICT").get(attributes=asked)
    assert (strict.status, strict.data.dir()) == (0x0107, ["PrinterStatus"])
    assert strict.command.AttributeIdentifierList == [Tag(0x00091001), Tag("PatientName")]


@pytest.mark.parametrize("syntax", SYNTAXES, ids=lambda uid: uid.keyword)
def test_the_configuration_is_that_of_c_13_13(connect, syntax):
    scu = connect("DEFAULTS", contexts=(CONFIGURATION,), syntaxes=(syntax,), max_pdu=4096)
    grey, color = configuration(scu)
    optional = {PRINT_JOB, ANNOTATION_BOX, CONFIGURATION}
    assert set(grey.SOPClassesSupported) == {GREY_META, PRESENTATION_LUT, *optional}
    assert set(color.SOPClassesSupported) == {COLOR_META, *optional}
    assert (grey.MemoryBitDepth, color.MemoryBitDepth) == (16, 8)
    for item in grey, color:
        assert tags(item) == set(ITEM_TAGS.split())
        assert item.MaximumMemoryAllocation == 0  # since Memory Allocation is not supported
        assert (item.DefaultMagnificationType, item.DecimateCropResult) == ("NONE", "DEF FAIL")
        assert set(item.OtherMagnificationTypesAvailable) == {"REPLICATE", "BILINEAR", "CUBIC"}
        media = item.MediaInstalledSequence
        assert [medium.ItemNumber for medium in media] == [1, 2, 3, 4, 5, 6]
        assert len({(medium.MediumType, medium.FilmSizeID) for medium in media}) == 6
        assert tags(media[0]) == set(MEDIA_TAGS.split())
        # Item 1 is the default.
        assert [element.value for element in media[0]] == [1, "CLEAR FILM", "8INX10IN", 20, 300]
        for layout in item.SupportedImageDisplayFormatsSequence:
            assert tags(layout) == set(FORMAT_TAGS.split())


def test_the_listed_matrix_is_what_a_box_takes(connect):
    scu = connect(contexts=(GREY_META, CONFIGURATION))
    wanted = ("STANDARD\\2,2", "8INX10IN", "LANDSCAPE", "HIGH")
    (layout,) = (
        f
        for f in configuration(scu)[0].SupportedImageDisplayFormatsSequence
        if (f.ImageDisplayFormat, f.FilmSizeID, f.FilmOrientation, f.PrinterResolutionID) == wanted
    )
    assert (layout.Rows, layout.Columns, layout.PrinterPixelSpacing) == (400, 500, [0.254, 0.254])
    film = scu.film(wanted[0], FilmOrientation="LANDSCAPE", RequestedResolutionID="HIGH").ok()
    exact = {"MagnificationType": "NONE", "RequestedDecimateCropBehavior": "FAIL"}
    assert scu.put(film, 4, flat(99, 401, 500), **exact).status == 0xC603
    scu.put(film, 4, flat(99, 400, 500), **exact).ok()
    sheet = scu.printed(film).density()
    assert bounds(sheet < 2.9) == (500, 400, 500, 400)
    assert_greys(sheet[400, 500], 99)
