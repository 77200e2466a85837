"""The controlled vocabulary. A term is recognised by its accession, or else by its name."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from ...core.naming import plain_name

# Our key: accession and name, as we write them.
TERMS = {
    "x": ("IMS:1000050", "position x"),
    "y": ("IMS:1000051", "position y"),
    "z": ("IMS:1000052", "position z"),
    "external": ("IMS:1000101", "external data"),
    "offset": ("IMS:1000102", "external offset"),
    "length": ("IMS:1000103", "external array length"),
    "encoded": ("IMS:1000104", "external encoded length"),
    "mz": ("MS:1000514", "m/z array"),
    "intensity": ("MS:1000515", "intensity array"),
    "f2": ("MS:1000520", "16-bit float"),
    "f4": ("MS:1000521", "32-bit float"),
    "f8": ("MS:1000523", "64-bit float"),
    "i1": ("IMS:1100000", "8-bit integer"),
    "i2": ("IMS:1100001", "16-bit integer"),
    "i4": ("MS:1000519", "32-bit integer"),
    "i8": ("MS:1000522", "64-bit integer"),
    "plain": ("MS:1000576", "no compression"),
    "zlib": ("MS:1000574", "zlib compression"),
    "ms1": ("MS:1000579", "MS1 spectrum"),
    "msn": ("MS:1000580", "MSn spectrum"),
    "window_low": ("MS:1000501", "scan window lower limit"),
    "window_high": ("MS:1000500", "scan window upper limit"),
    "level": ("MS:1000511", "ms level"),
    "uncombined": ("MS:1000795", "no combination"),
    "continuous": ("IMS:1000030", "continuous"),
    "processed": ("IMS:1000031", "processed"),
    "uuid": ("IMS:1000080", "universally unique identifier"),
    "sha1": ("IMS:1000091", "ibd SHA-1"),
    "centroid": ("MS:1000127", "centroid spectrum"),
    "profile": ("MS:1000128", "profile spectrum"),
    "negative": ("MS:1000129", "negative scan"),
    "positive": ("MS:1000130", "positive scan"),
    "count_x": ("IMS:1000042", "max count of pixels x"),
    "count_y": ("IMS:1000043", "max count of pixels y"),
    "extent_x": ("IMS:1000044", "max dimension x"),
    "size_x": ("IMS:1000046", "pixel size x"),
    "size_y": ("IMS:1000047", "pixel size y"),
    "model": ("MS:1000031", "instrument model"),
    "serial": ("MS:1000529", "instrument serial number"),
    "software": ("MS:1000799", "custom unreleased software tool"),
    "conversion": ("MS:1000530", "file format conversion"),
    "baseline": ("MS:1000593", "baseline reduction"),
    "smooth": ("MS:1000592", "smoothing"),
    "normalize": ("MS:1001484", "intensity normalization"),
}
TYPES = ("f2", "f4", "f8", "i1", "i2", "i4", "i8")
STEPS = ("baseline", "smooth", "normalize")
# The header's elements that describe the acquisition, whose terms are carried from file to file.
COMPONENTS = ("source", "analyzer", "detector")
PARTS = ("sample", "scanSettings", "instrumentConfiguration", *COMPONENTS)
UNITS = {"UO:0000016": "millimeter", "UO:0000017": "micrometer", "UO:0000018": "nanometer"}
OWN_RECORD = "massflow record"  # a userParam: our metadata and history, as JSON

_CODECS = {
    **dict.fromkeys(("MS:1002312", "MS:1002313", "MS:1002314"), "MS-Numpress"),
    **dict.fromkeys(("MS:1002746", "MS:1002747", "MS:1002748"), "MS-Numpress with zlib"),
    **dict.fromkeys(("MS:1003088", "MS:1003089", "MS:1003090"), "truncation with zlib"),
    "IMS:1005001": "xz",
    "IMS:1005002": "lz4",
    "IMS:1005003": "zstd",
}
_CODEC_NAME = re.compile(r"compress|numpress|zstd|lz4|\bxz\b", re.IGNORECASE)


_BY_ACCESSION = {accession: key for key, (accession, _) in TERMS.items()} | {
    "IMS:1000141": "i4",
    "IMS:1000142": "i8",
    **dict.fromkeys(("MS:1000783", "MS:1000784", "MS:1000785"), "smooth"),
}
_BY_NAME = {plain_name(name): key for key, (_, name) in TERMS.items()} | {
    "pixelsize": "size_x",
    "zlib": "zlib",
    "uncompressed": "plain",
}


@dataclass(frozen=True)
class Term:
    accession: str
    name: str
    key: str | None  # what the accession means
    named: str | None  # what the name means

    @property
    def codec(self) -> str | None:
        """The name of a compression that cannot be read."""
        if self.accession in _CODECS:
            return _CODECS[self.accession]
        unknown = not (self.key or self.named) and _CODEC_NAME.search(self.name)
        return self.name if unknown else None


@lru_cache(maxsize=4096)
def term(accession: str, name: str) -> Term:
    accession = accession.strip().upper()
    return Term(accession, name, _BY_ACCESSION.get(accession), _BY_NAME.get(plain_name(name)))


Param = tuple[Term, dict[str, str]]  # with the element's attributes
Known = dict[str, dict[str, str]]  # the attributes of each term, by our key for it


def by_key(params: Iterable[Param]) -> Known:
    """The attributes of each known term. An accession overrides a name, and the last one counts."""
    named, keyed = {}, {}
    for found, attributes in params:
        if found.key:
            keyed[found.key] = attributes
        elif found.named:
            named[found.named] = attributes
    return named | keyed
