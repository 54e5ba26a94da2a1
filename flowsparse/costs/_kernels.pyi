from enum import IntEnum

from .._utils.arrays import Floats

class Family(IntEnum):
    KLEINROCK = 0
    ENTROPY = 1
    CONICAL = 2
    AKCELIK = 3

def power(x: Floats, offset: Floats, coefficient: Floats, exponent: Floats, unit: Floats) -> tuple[Floats, Floats]: ...
def power_chords(
    x: Floats,
    value: Floats,
    slope: Floats,
    target: Floats,
    offset: Floats,
    coefficient: Floats,
    exponent: Floats,
    unit: Floats,
) -> Floats: ...
def other(
    family: Family, x: Floats, first: Floats, second: Floats, third: Floats, fourth: Floats | None = None
) -> tuple[Floats, Floats]: ...
