"""IsoCor, as the peer of the isotope correction."""

import pytest


def corrector(formula, rest="", tracer="13C", purity=(0.01, 0.99), resolution=None, charge=1):
    isocor = pytest.importorskip("isocor")
    high = {"mz_of_resolution": 200, "resolution_formula_code": "constant", "charge": charge}
    return isocor.mscorrectors.MetaboliteCorrectorFactory(
        formula,
        tracer,
        derivative_formula=rest,
        tracer_purity=list(purity),
        correct_NA_tracer=True,
        **({"resolution": resolution, **high} if resolution else {}),
    )
