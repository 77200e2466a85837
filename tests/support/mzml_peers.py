"""psims as a writer of mzML and pyteomics as a reader, both with the vocabulary that they ship."""

import functools
import gzip
from importlib import resources

import numpy as np


@functools.cache
def _vocabulary(name):
    from psims.controlled_vocabulary import ControlledVocabulary

    path = resources.files("psims.controlled_vocabulary.vendor") / f"{name}.obo.gz"
    with gzip.open(path) as file:
        return ControlledVocabulary.from_obo(file, import_resolver=lambda uri: None)


def _resolver():
    from psims.controlled_vocabulary import OBOCache

    class Shipped(OBOCache):
        def load(self, uri):
            return _vocabulary("psi-ms" if "psi-ms" in uri else "unit")

    return Shipped(enabled=False, use_remote=False)


def position(x, y):
    terms = (("IMS:1000050", "position x", x), ("IMS:1000051", "position y", y))
    return [{"accession": a, "name": name, "value": v, "ref": "IMS"} for a, name, v in terms]


def write(path, spectra, **common):
    """Each spectrum is ``(mz, intensity)`` and perhaps keywords of psims' ``write_spectrum``."""
    from psims.mzml import MzMLWriter

    with MzMLWriter(path.open("wb"), close=True, vocabulary_resolver=_resolver()) as out:
        out.controlled_vocabularies()
        out.file_description(["MS1 spectrum"])
        out.software_list([{"id": "peer", "version": "1", "params": ["python-psims"]}])
        parts = out.Source(1, ["matrix-assisted laser desorption ionization"]), out.Detector(2, [])
        out.instrument_configuration_list([out.InstrumentConfiguration("IC", parts, ["microflex"])])
        method = out.ProcessingMethod(0, "peer", ["Conversion to mzML"])
        out.data_processing_list([out.DataProcessing([method], id="DP")])
        with out.run(id="run", instrument_configuration="IC"):
            with out.spectrum_list(len(spectra)):
                for number, (mz, y, *own) in enumerate(spectra, 1):
                    types = {"m/z array": mz.dtype.type, "intensity array": y.dtype.type}
                    usual = {"id": f"scan={number}", "centroided": False, "encoding": types}
                    usual["params"] = [{"ms level": 1}]
                    out.write_spectrum(mz, y, **usual | common | dict(*own))
            with out.chromatogram_list(1):
                out.write_chromatogram(np.arange(3.0), np.ones(3), id="TIC")
    return path


def read(path):
    from pyteomics import mzml

    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        spectra = mzml.MzML(file, use_index=False, cv=_vocabulary("psi-ms"), huge_tree=True)
        return [(spectrum["m/z array"], spectrum["intensity array"]) for spectrum in spectra]
