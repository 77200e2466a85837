"""imzML pairs with known values, written as other programs write them. Shares no code with ours."""

import hashlib
import uuid
import zlib
from dataclasses import dataclass, field

import numpy as np
from numpy.testing import assert_array_equal

UUID = uuid.UUID("554a27fa-79d2-4766-9a2c-862e6d78b1f3")
TYPES = {
    "f4": ("MS:1000521", "32-bit float"),
    "f8": ("MS:1000523", "64-bit float"),
    "i4": ("MS:1000519", "32-bit integer"),
    "i8": ("MS:1000522", "64-bit integer"),
}
PLAIN, ZLIB = ("MS:1000576", "no compression"), ("MS:1000574", "zlib compression")
ROLES = {
    "mz": ("MS:1000514", "m/z array"),
    "intensity": ("MS:1000515", "intensity array"),
    "mobility": ("MS:1003006", "mean inverse reduced ion mobility array"),
}
PROFILE, CENTROID = ("MS:1000128", "profile spectrum"), ("MS:1000127", "centroid spectrum")


def cv(accession, name, value="", more=""):
    reference = accession.split(":")[0]
    return f'<cvParam cvRef="{reference}" accession="{accession}" name="{name}" value="{value}"{more}/>\n'  # noqa: E501


def profiles(count=6, own_axes=False, points=24):
    rng, spectra = np.random.default_rng(count), []
    for i in range(count):
        mz = 100 + own_axes * i / 8 + np.arange(points + own_axes * i) / 2
        spectra.append((mz, rng.integers(1, 1000, len(mz)).astype(float)))
    return spectra


@dataclass
class Pair:
    spectra: list = field(default_factory=profiles)
    coordinates: list = None
    types: tuple = ("f8", "f4")
    zipped: bool = False
    inline: bool = False
    share_axis: bool = False  # whether the ibd holds the axis once
    flag: str = "processed"
    roles: tuple = ("mz", "intensity")
    gap: int = 0  # unused bytes before each spectrum; the file is sparse there
    content: str = ""
    group: str = ""
    each: str = ""
    settings: str = cv("IMS:1000046", "pixel size (x)", 50, ' unitAccession="UO:0000017"')
    processing: str = ""
    instrument: str = cv("MS:1000031", "instrument model", "Model µ")
    offset: object = str

    def __post_init__(self):
        if self.coordinates is None:
            self.coordinates = [(i % 3 + 1, i // 3 + 1, 1) for i in range(len(self.spectra))]

    def _coding(self, role):
        kind = self.types[role != "mz"]
        return cv(*ROLES[role]) + cv(*TYPES[kind]) + cv(*(ZLIB if self.zipped else PLAIN))

    def _array(self, role, offset, length, size):
        coding = f'<referenceableParamGroupRef ref="{role}Array"/>\n'
        return (
            '<binaryDataArray encodedLength="0">\n'
            + (self._coding(role) if self.inline else coding)
            + cv("IMS:1000103", "external array length", length)
            + cv("IMS:1000104", "external encoded length", size)
            + cv("IMS:1000102", "external offset", self.offset(offset))
            + "<binary/>\n</binaryDataArray>\n"
        )

    def _spectra(self, ibd):
        axis = None
        for i, ((mz, y), place) in enumerate(zip(self.spectra, self.coordinates, strict=True)):
            ibd.seek(self.gap, 1)
            arrays = ""
            for role in self.roles:
                values = {"mz": mz, "intensity": y, "mobility": np.ones(len(mz))}[role]
                data = np.asarray(values).astype(self.types[role != "mz"]).tobytes()
                data = zlib.compress(data) if self.zipped else data
                if role == "mz" and self.share_axis and axis:
                    arrays += axis
                    continue
                arrays += (text := self._array(role, ibd.tell(), len(values), len(data)))
                axis = text if role == "mz" else axis
                ibd.write(data)
            positions = "".join(
                cv(f"IMS:100005{n}", f"position {'xyz'[n]}", side) for n, side in enumerate(place)
            )
            yield (
                f'<spectrum id="scan={i}" index="{i}" defaultArrayLength="0">\n'
                f'<referenceableParamGroupRef ref="common"/>\n{self.each}'
                f'<scanList count="1">\n<scan>\n{positions}</scan>\n</scanList>\n'
                f'<binaryDataArrayList count="2">\n{arrays}</binaryDataArrayList>\n</spectrum>\n'
            )

    def write(self, folder, edit=lambda text: text, name="slide"):
        """``edit`` changes the XML, and may return it as bytes."""
        path = folder / f"{name}.imzML"
        with path.with_suffix(".ibd").open("wb") as ibd:
            ibd.write(UUID.bytes)
            spectra = "".join(self._spectra(ibd))
        sha1 = "" if self.gap else hashlib.sha1(path.with_suffix(".ibd").read_bytes()).hexdigest()
        groups = {"common": self.group} | {f"{r}Array": self._coding(r) for r in self.roles}
        text = edit(
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1">\n'
            f"<fileDescription>\n<fileContent>\n{self.content}"
            + cv("IMS:1000030" if self.flag == "continuous" else "IMS:1000031", self.flag)
            + cv("IMS:1000080", "universally unique identifier", UUID)
            + cv("IMS:1000091", "ibd SHA-1", sha1)
            + '</fileContent>\n</fileDescription>\n<referenceableParamGroupList count="3">\n'
            + "".join(
                f'<referenceableParamGroup id="{key}">\n{terms}</referenceableParamGroup>\n'
                for key, terms in groups.items()
            )
            + '</referenceableParamGroupList>\n<scanSettingsList>\n<scanSettings id="s">\n'
            + cv("IMS:1000042", "max count of pixels x", 3)
            + cv("IMS:1000043", "max count of pixels y", 2)
            + f"{self.settings}</scanSettings>\n</scanSettingsList>\n"
            '<instrumentConfigurationList count="1">\n<instrumentConfiguration id="i">\n'
            f"{self.instrument}</instrumentConfiguration>\n</instrumentConfigurationList>\n"
            '<dataProcessingList>\n<dataProcessing id="p">\n<processingMethod order="1">\n'
            f"{self.processing}</processingMethod>\n</dataProcessing>\n</dataProcessingList>\n"
            f'<run id="r">\n<spectrumList count="{len(self.spectra)}">\n{spectra}'
            "</spectrumList>\n</run>\n</mzML>\n"
        )
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    def check(self, slide):
        assert_array_equal(slide.coordinates, [(*place, 1)[:3] for place in self.coordinates])
        for i, (pixel, (mz, y)) in enumerate(zip(slide, self.spectra, strict=True)):
            assert_array_equal(pixel.mz_list, np.asarray(mz).astype(self.types[0]), strict=True)
            assert_array_equal(pixel.intensity, np.asarray(y).astype(self.types[1]), strict=True)
            assert_array_equal(slide[i].intensity, y)
