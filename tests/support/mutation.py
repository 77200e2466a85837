"""Small random damage to text."""

_PIECES = [bytes([mark]) for mark in b'",;.\t\n#e-0 []=()%'] + [b"inf", b"nan", b"e999", b"9" * 30]


def mutated(text, rng):
    data = bytearray(text)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        new = rng.choice([b"", rng.randbytes(1), rng.choice(_PIECES), rng.choice(_PIECES)])
        data[at : at + rng.choice([0, 1, 1, 9, 999])] = new * rng.choice([1] * 9 + [3000])
    return bytes(data)
