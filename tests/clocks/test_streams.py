"""A stream's values depend on its own identity alone."""

from itertools import islice

import des_chem as dc
from des_chem.clocks.streams import Purpose, Source, open_streams, unit_gaps


def test_streams_that_are_opened_together_give_their_own_gaps_in_any_order_of_use():
    sources = [Source(Purpose.GAPS, k, dc.Gamma(2) if k % 7 == 3 else None, "") for k in range(90)]
    streams = open_streams(sources, 5, 2)
    for k in (89, 0, 18, 1, 75, 74, 4):
        assert list(islice(streams[k], 6400)) == unit_gaps([sources[k]], 5, 2, 0, 6400)[0].tolist()
