"""Images and presentation states, built with pydicom alone."""

import io

import numpy as np
from pydicom import Dataset, FileMetaDataset, dcmwrite, uid

from gsdfdicom.rendering import render

IMAGE_UID = "2.25.1001"


def item(**attributes):
    dataset = Dataset()
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


def _instance(sop_class, instance_uid, attributes):
    identity = {"SOPClassUID": sop_class, "SOPInstanceUID": instance_uid}
    dataset = item(**identity | attributes)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    return dataset


def image(pixels, stored=12, signed=False, allocated=16, **attributes):
    """`pixels` is a row, a frame or frames of words."""
    pixels = np.atleast_2d(np.asarray(pixels, np.int64))
    if allocated == 1:
        data = np.packbits(pixels.astype(bool), bitorder="little").tobytes()
    else:
        data = pixels.astype(f"<u{allocated // 8}").tobytes()
    described = {
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "Rows": pixels.shape[-2],
        "Columns": pixels.shape[-1],
        "BitsAllocated": allocated,
        "BitsStored": stored,
        "HighBit": stored - 1,
        "PixelRepresentation": int(signed),
        "PixelData": data + b"\0" * (len(data) % 2),
    }
    if pixels.ndim == 3:
        described["NumberOfFrames"] = len(pixels)
    return _instance(uid.SecondaryCaptureImageStorage, IMAGE_UID, described | attributes)


def grey(pixels, **attributes):
    """An 8-bit image, which renders to its own pixels."""
    return image(pixels, stored=8, allocated=8, **attributes)


def refers(*frames, to=IMAGE_UID):
    numbers = {"ReferencedFrameNumber": list(frames)} if frames else {}
    return [item(ReferencedSOPInstanceUID=to, **numbers)]


def state(references=None, **attributes):
    usual = {
        "ReferencedSeriesSequence": [item(ReferencedImageSequence=references or refers())],
        "PresentationLUTShape": "IDENTITY",
    }
    return _instance(uid.GrayscaleSoftcopyPresentationStateStorage, "2.25.2", usual | attributes)


def area(first, last, mode="SCALE TO FIT", **attributes):
    selection = item(
        DisplayedAreaTopLeftHandCorner=list(first),
        DisplayedAreaBottomRightHandCorner=list(last),
        PresentationSizeMode=mode,
        **attributes,
    )
    return {"DisplayedAreaSelectionSequence": [selection]}


def table(entries, first=0, bits=16, packed=False, **attributes):
    lut = item(**attributes)
    lut.add_new("LUTDescriptor", "US", [len(entries) % 65536, first % 65536, bits])
    data = np.asarray(entries).astype("u1" if packed else "<u2").tobytes()
    lut.add_new("LUTData", "OW", data + b"\0" * (len(data) % 2))
    return [lut]


def window(center, width, function=None):
    chosen = {"VOILUTFunction": function} if function else {}
    return {"WindowCenter": center, "WindowWidth": width, **chosen}


def rescale(slope, intercept=0):
    return {"RescaleSlope": slope, "RescaleIntercept": intercept}


def add_overlay(dataset, plane, group=0x6000, origin=(1, 1), first_frame=None):
    plane = np.asarray(plane, bool)
    data = np.packbits(plane, bitorder="little").tobytes()
    dataset.add_new((group, 0x10), "US", plane.shape[-2])
    dataset.add_new((group, 0x11), "US", plane.shape[-1])
    dataset.add_new((group, 0x40), "CS", "G")
    dataset.add_new((group, 0x50), "SS", list(origin))
    dataset.add_new((group, 0x100), "US", 1)
    dataset.add_new((group, 0x102), "US", 0)
    dataset.add_new((group, 0x3000), "OW", data + b"\0" * (len(data) % 2))
    if first_frame:
        dataset.add_new((group, 0x15), "IS", len(plane))
        dataset.add_new((group, 0x51), "US", first_frame)
    return dataset


def encoded(dataset, syntax=None):
    if syntax:
        dataset.file_meta.TransferSyntaxUID = syntax
    file = io.BytesIO()
    dcmwrite(file, dataset, enforce_file_format=True)
    return file.getvalue()


def saved(dataset, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(encoded(dataset))
    return path


def shown(dataset, state=None, **options):
    """Rendered from a file, as lists; the Dataset itself must give the same."""
    file, state_file = io.BytesIO(encoded(dataset)), state and io.BytesIO(encoded(state))
    result = render(file, state=state_file, **options)
    assert np.array_equal(result, render(dataset, state=state, **options))
    return result[0].tolist() if len(result) == 1 else result.tolist()


def anatomy(shape, bits, seed=0):
    """Smooth, with noise, from 0 to 2**bits - 1."""
    y, x = np.indices(shape[-2:])
    smooth = 0.5 + 0.45 * np.sin(x / 5) * np.cos(y / 7)
    noisy = smooth + np.random.default_rng(seed).normal(0, 0.03, shape)
    return np.round(np.clip(noisy, 0, 1) * (2**bits - 1)).astype(np.int64)
