import pandas as pd
import pytest

from qformula import QFormulaError
from qformula.runtime.checkpoint import Checkpoint, digest
from qformula.runtime.parallel import run


def test_a_second_run_does_only_the_missing_and_the_damaged_pieces(tmp_path):
    store, done = Checkpoint.open(tmp_path / "new" / "folder", {"seed": 1}), []

    def square(item):
        done.append(item)
        return item**2

    options = {"n_jobs": 1, "progress": False, "description": "", "checkpoint": store}
    run(square, range(6), **options)
    pieces = sorted(store.folder.glob("piece-*"))
    pieces[1].unlink()
    pieces[4].write_text("")
    done.clear()
    assert run(square, range(6), **options) == [0, 1, 4, 9, 16, 25]
    assert done == [1, 4]


def test_a_folder_that_is_not_a_checkpoint_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(QFormulaError, match="holds other files"):
        Checkpoint.open(tmp_path, {})
    with pytest.raises(QFormulaError, match="cannot keep a checkpoint"):
        Checkpoint.open(tmp_path / "thesis.tex", {})
    with pytest.raises(QFormulaError, match="path of a folder"):
        Checkpoint.open(True, {})
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_run_that_finished_nothing_does_not_claim_the_folder(tmp_path):
    Checkpoint.open(tmp_path, {"seed": 1})
    Checkpoint.open(tmp_path, {"seed": 2}).write(0, True)
    with pytest.raises(QFormulaError, match="What differs: seed"):
        Checkpoint.open(tmp_path, {"seed": 1})


def test_a_damaged_manifest_is_refused(tmp_path):
    (tmp_path / "checkpoint.json").write_text("[1")
    with pytest.raises(QFormulaError, match="damaged"):
        Checkpoint.open(tmp_path, {})


def test_the_digest_sees_values_and_order_but_not_the_index():
    frame = pd.DataFrame({"x": [1.0, 2.0], "g": pd.Categorical(["a", "b"])})
    assert digest(frame) == digest(frame.set_axis([7, 8]))
    others = frame[::-1], frame.assign(x=[1.0, 2.0 + 1e-15]), frame.assign(g=["a", "c"])
    assert len({digest(frame), *map(digest, others)}) == 4


def test_what_a_file_manager_leaves_does_not_count_as_other_files(tmp_path):
    for name in (".DS_Store", "._piece-0000001.json", "Thumbs.db", "desktop.ini", ".gitkeep"):
        (tmp_path / name).write_bytes(b"\0\5")
    for name in (".ipynb_checkpoints", "__MACOSX", "lost+found"):
        (tmp_path / name).mkdir()
    Checkpoint.open(tmp_path, {"seed": 1}).write(0, True)
    assert Checkpoint.open(tmp_path, {"seed": 1}).read() == {0: (True, {})}


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    manifest = '{"format version": 99, "version of qformula": "9.1"}'
    (tmp_path / "checkpoint.json").write_text(manifest)
    with pytest.raises(QFormulaError, match=r"qformula 9\.1, in a newer format.*Upgrade"):
        Checkpoint.open(tmp_path, {})
    assert (tmp_path / "checkpoint.json").read_text() == manifest


def test_an_option_added_later_matters_only_when_it_is_given(tmp_path):
    Checkpoint.open(tmp_path, {"nulls": [{"formula": "y ~ x"}]}).write(0, True)
    later = {"nulls": [{"formula": "y ~ x", "cluster": None}], "time": None}
    assert len(Checkpoint.open(tmp_path, later).read()) == 1
    with pytest.raises(QFormulaError, match="What differs: time"):
        Checkpoint.open(tmp_path, later | {"time": "year"})
