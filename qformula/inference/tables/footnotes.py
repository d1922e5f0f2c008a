"""The caveats of several results, each said once, with the columns that it concerns."""

from collections.abc import Mapping, Sequence


def footnotes(caveats: Mapping[str, Sequence[str]]) -> list[str]:
    """From each result's heading and caveats. One that holds for all results has no heading."""
    concerned: dict[str, dict[str, None]] = {}
    for heading, own in caveats.items():
        for caveat in own:
            concerned.setdefault(caveat, {})[heading] = None
    return [
        caveat if len(headings) == len(caveats) else f"{', '.join(headings)}: {caveat}"
        for caveat, headings in concerned.items()
    ]
