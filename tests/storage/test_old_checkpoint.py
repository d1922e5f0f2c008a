"""The first pieces of a run whose "combined" had three statistics. It ended with 13 of 20."""

import shutil
from pathlib import Path

import pytest

import qformula as qf

BEGUN = Path(__file__).with_name("checkpoint-without-scan")


def rate(folder):
    options = {"method": "combined", "alpha": 0.2, "n_resamples": 19, "rng": 0, "n_jobs": 1}
    wage = qf.datasets.load("wage")
    result = qf.rejection_rates(
        ["logwage ~ age"], wage, sizes=60, n_subsamples=20, checkpoint=folder, **options
    )
    return result.table["rate"].item()


def test_a_run_goes_on_with_the_test_that_it_began_with(tmp_path):
    shutil.copytree(BEGUN, tmp_path / "old")
    with pytest.warns(qf.QFormulaWarning, match="no score scan"):
        assert rate(tmp_path / "old") == 13 / 20


@pytest.mark.filterwarnings("error")
def test_a_new_run_has_the_scan_also_when_it_is_taken_up_again(tmp_path):
    whole = rate(tmp_path)
    for piece in tmp_path.glob("piece-*1?.json"):
        piece.unlink()
    assert rate(tmp_path) == whole != 13 / 20
