import pytest

from icnlm_ros.training.common.settings_file import read_config
from support.saved_forms import SAVED

CONFIG = "prior: ridge\nlearning-rate: 1e-3\nmin_speed: 2.5\ncrop: [0.4, 1, 0, 1]\nepochs: 3\n"


@pytest.mark.parametrize("form", [*SAVED, "decimal comma"])
def test_a_settings_file_gives_the_clean_files_result(tmp_path, form):
    save = SAVED.get(form, lambda text: text.replace("2.5", "2,5").encode())
    (path := tmp_path / "settings.yaml").write_bytes(save(CONFIG))
    expected = {"prior": "ridge", "learning_rate": 0.001, "min_speed": 2.5, "epochs": 3}
    assert read_config(path) == expected | {"crop": (0.4, 1, 0, 1)}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("epoch: 3", "did you mean epochs"),
        ("seed: 1\nepochs: many", "line 2: epochs"),
        ("epochs: 0", "from 1 to"),
        ("epochs: 1.000", "two ways"),
        ("epochs: 3\nEpochs: 4", "set twice"),
        ("prior: lasso", "one of horseshoe"),
        ("My settings\nepochs: 3", "line 2: not valid YAML"),
        ("epochs:3", "space after the colon"),
        ("exclude: " + "[" * 100_000, "nested deeper"),
        ("epochs: !!python/object/apply:int [3]", "single value"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_settings_file_is_one_line(tmp_path, refused, text, words):
    (path := tmp_path / "settings.yaml").write_text(text)
    assert words in refused("train", tmp_path, "--out", tmp_path / "model", "--config", path)


@pytest.mark.parametrize(
    ("encoding", "comment"),
    [
        ("cp1252", "Höhe in m, 5° … €"),
        ("cp1251", "высота камеры"),
        ("cp932", "カメラの高さ、表示"),
        ("gbk", "相机高度"),
        ("utf-16-le", "相机高度"),
        ("utf-16-be", "Höhe"),
    ],
)
def test_a_comment_in_any_encoding_does_no_harm(tmp_path, encoding, comment):
    text = f"# {comment}\r\ncamera_height: 1.4 # {comment}\r\nepochs: 3\r\n"
    (path := tmp_path / "settings.yaml").write_bytes(text.encode(encoding))
    assert read_config(path) == {"camera_height": 1.4, "epochs": 3}
