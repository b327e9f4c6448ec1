import pandas as pd
import pytest

import bmem


@pytest.mark.parametrize("fdr", [0.001, 0.05, 0.3, 0.6])
def test_the_list_is_the_longest_within_the_bound(robust, fdr):
    listed = robust.outliers(fdr=fdr)
    everything = robust.outliers(0.01)
    lists = [everything.nlargest(count, "probability") for count in range(len(everything) + 1)]
    longest = max(
        (rows for rows in lists if (1 - rows["probability"]).sum() <= fdr * len(rows)), key=len
    )
    pd.testing.assert_frame_equal(listed, longest.sort_index().reset_index(drop=True))
    assert len(listed) > 3 or fdr < 0.3


def test_bad_requests(robust, point):
    with pytest.raises(bmem.InputError, match="fdr"):
        robust.outliers(fdr=5)
    with pytest.raises(bmem.InputError, match="only one"):
        robust.outliers(0.9, fdr=0.05)
    with pytest.raises(bmem.InputError, match="Kalman.* gives none"):
        point.outliers(fdr=0.05)
