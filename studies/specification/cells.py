"""Which rates the study measures, in groups that can be run on their own."""

from collections.abc import Iterable
from dataclasses import dataclass

from qformula.simulation import Design, design

from . import designs as own

METHODS = ("cm", "ks", "cm*", "combined")


@dataclass(frozen=True)
class Cell:
    """One null of one design at one sample size."""

    design: Design
    null: str
    size: int
    methods: tuple[str, ...] = METHODS
    alphas: tuple[float, ...] = (0.05,)

    @property
    def holds(self) -> bool:
        return bool(self.design.nulls[self.null].holds)

    @property
    def counts(self) -> dict[str, int]:
        """Samples and draws: a size needs more of the first, and a power of the second."""
        return {"samples": 1000, "draws": 99} if self.holds else {"samples": 500, "draws": 199}


def cells(sources: Iterable[Design], sizes: Iterable[int], **options: tuple) -> list[Cell]:
    return [
        Cell(source, null, size, **options)
        for source in sources
        for null in source.nulls
        for size in sizes
    ]


def _tied(source: Design) -> list[Design]:
    return [*(own.rounded(source, step) for step in (0.05, 0.2, 0.5)), own.heaped(source)]


_SMALL = (30, 50, 100, 300, 500)
_BOTH_LEVELS = {"alphas": (0.05, 0.1)}
_CM = {"methods": ("cm",)}

GROUPS = {
    "I": [
        *cells(map(design, (1, 2)), _SMALL, **_BOTH_LEVELS),
        *cells([design(1)], [2000]),
        *cells([design(3)], _SMALL),
    ],
    "II": cells(map(design, range(4, 9)), (100, 300), **_BOTH_LEVELS),
    "III": cells([design(9, gamma=gamma) for gamma in (0.0, 0.2, 0.5)], (100, 200, 300)),
    "IV": cells(map(design, (10, 11, 12)), _SMALL),
    "V": cells(map(design, (13, 14, 15)), (500, 1000), **_CM),
    "VI": cells(map(design, (16, 17)), (500, 1000), **_CM),
    "VII": cells([design(number, product=True) for number in (16, 17)], [500], **_CM),
    "ties": [
        *cells(_tied(design(1)), [300]),
        *cells([own.FIFTHS], [500], **_CM),
        *cells([own.rounded(own.SMOOTH, 0.2), own.heaped(own.SMOOTH)], [300], **_CM),
        *cells([own.rounded(design(4), 0.5), own.rounded(own.SCALE_TRUE, 0.5)], [100]),
        *cells(_tied(own.HUMP), [100]),
    ],
    "scale": cells([own.SCALE_TRUE, own.SCALE_FALSE], [100]),
    "levels": cells([own.LEVELS], [100]),
    "awkward": cells([own.OSCILLATION, own.BUMP, own.INTERACTION, own.UPPER_TAIL], [500]),
}
