import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from lapilli.edge import InputError, Sensor, interpret, load_model, save_model
from support.graphs import as_model, extreme_words, random_graph


@pytest.fixture
def saved(tmp_path):
    model = replace(as_model(random_graph(3)), card={"note": "é"}, attachments={"a/b": b"\0\1"})
    save_model(model, tmp_path / "m.lapilli")
    return model, tmp_path / "m.lapilli"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        files = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in {**files, name: change(files[name])}.items():
            archive.writestr(member, content)


def test_a_model_comes_back_whole(saved):
    model, path = saved
    loaded, words = load_model(path), extreme_words(0, model.graph)
    assert loaded.graph.checksum == model.graph.checksum
    assert (loaded.sensor, loaded.classes) == (model.sensor, model.classes)
    assert (loaded.card, loaded.attachments) == ({"note": "é"}, {"a/b": b"\0\1"})
    np.testing.assert_array_equal(*(interpret(m.graph, words)["result"] for m in (model, loaded)))


def test_saving_again_gives_the_same_bytes(saved, tmp_path):
    save_model(load_model(saved[1]), tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == saved[1].read_bytes()


def test_a_truncated_file_is_refused(saved):
    saved[1].write_bytes(saved[1].read_bytes()[:-200])
    with pytest.raises(
        InputError, match=r"m\.lapilli: not a lapilli model, or a damaged one; copy"
    ):
        load_model(saved[1])


def test_an_altered_file_is_refused(saved):
    rewrite(saved[1], "graph.json", lambda content: content.replace(b'"add"', b'"sub"', 1))
    with pytest.raises(InputError, match=r"graph\.json does not match its checksum"):
        load_model(saved[1])


def test_a_newer_format_is_refused(saved):
    rewrite(saved[1], "manifest.json", lambda text: json.dumps({**json.loads(text), "version": 99}))
    with pytest.raises(InputError, match=r"version 99 is newer.*upgrade lapilli"):
        load_model(saved[1])


def test_a_failed_save_leaves_nothing_behind(saved, tmp_path):
    (tmp_path / "folder").mkdir()
    with pytest.raises(InputError, match="folder: cannot write"):
        save_model(saved[0], tmp_path / "folder")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["folder", "m.lapilli"]


def test_words_saturate_and_keep_zero_for_no_data():
    amplitude = np.array([np.nan, 0, 0.0149, 0.015, 1e9])
    assert Sensor(("vv",), 100).words(amplitude).tolist() == [0, 1, 1, 2, 65535]
