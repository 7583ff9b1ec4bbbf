"""Warning of sites whose sums give their rows away."""

import logging
from collections.abc import Mapping, Sequence

from rayrcd.errors import some

_FEWEST_ROWS = 5

log = logging.getLogger("rayrcd")


def warn_of_small_sites(rows: Mapping[str, int], terms: int, lone_levels: Sequence[str] = ()) -> None:
    """`rows` is by site. `lone_levels` are the sites at which a level of a factor has just one row.

    With no more rows than terms, XᵀX has more entries than X has freedom, and known values pin down the rest.
    A level's row of XᵀX is the sum of the rows that have it.
    """
    if len(rows) == 1:
        return
    small = [site for site, count in rows.items() if 0 < count < max(terms + 1, _FEWEST_ROWS)]
    if small:
        log.warning(
            f"There are so few rows at {some(small)}, for {terms:,} terms, that the sums which leave the "
            "site can reveal them. See docs/privacy.md."
        )
    if lone := sorted(set(lone_levels) - set(small)):
        log.warning(
            f"A level of a factor has a single row at {some(lone)}, and the sums which leave the site reveal "
            "that row. See docs/privacy.md."
        )
