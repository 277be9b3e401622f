import numpy as np
import pytest

from icnlm_ros import IcnlmError
from icnlm_ros.settings import Settings
from icnlm_ros.training.common import notes
from icnlm_ros.training.data.frames.folds import choose_folds
from icnlm_ros.training.data.frames.loading import choose_drives, load_labelled
from icnlm_ros.training.recipes import RECIPES
from support.recordings import jpeg


@notes.collect()
def load(folder, column="engaged", flags=("0", "1"), **options):
    """Load 30 s at 10 Hz. A controller steers from 5 to 10 s, and a person swerves at 11 and 20."""
    random, rows = np.random.default_rng(0), [f"image,time,steering,{column}"]
    (drive := folder / "drive").mkdir()
    for index in range(300):
        (drive / f"{index}.jpg").write_bytes(jpeg(random.integers(0, 256, (24, 32, 3), "u1")))
        angle = 150 if index in (110, 200) else index / 100
        rows.append(f"{index}.jpg,{1 + index / 10:.1f},{angle},{flags[50 <= index < 100]}")
    (drive / "log.csv").write_text("\n".join(rows))
    settings = Settings().updated(angle_unit="wheel-deg", positive="left", **options)
    preprocessing = RECIPES["scratch"].preprocessing(4 / 3)
    drives = choose_drives([drive], settings)
    return load_labelled(drives, preprocessing, settings.filters, folder / "cache")


@pytest.mark.parametrize("flags", [("0", "1"), ("FALSE", "TRUE"), ("no", "Yes")])
def test_a_takeover_is_kept_at_any_angle_and_is_not_held_out(tmp_path, flags):
    data = load(tmp_path, flags=flags)
    indices = np.round(data.stamps / 1e8).astype(int) - 10
    assert indices.tolist() == [n for n in range(300) if not 50 <= n < 100 and n != 200]
    assert indices[data.takeovers].tolist() == list(range(100, 130))
    with notes.collect():
        assert np.array_equal(choose_folds(data, 2) < 0, data.takeovers)


@pytest.mark.parametrize(
    ("column", "flags", "engaged", "takeovers"),
    [
        ("auto", ("0", "1"), "auto", 30),
        ("auto", ("0", "1"), None, 0),
        ("engaged", ("0", "1"), "none", 0),
        ("engaged", ("1", "1"), None, 0),
    ],
)
def test_the_option_names_the_flag_and_one_that_never_falls_is_ignored(
    tmp_path, column, flags, engaged, takeovers
):
    data = load(tmp_path, column, flags, engaged=engaged)
    assert (len(data), data.takeovers.sum()) == (249 if takeovers else 298, takeovers)


def test_a_column_that_is_no_flag_is_refused(tmp_path):
    with pytest.raises(IcnlmError, match="column mode: a flag is 1 or 0"):
        load(tmp_path, "mode", ("hand", "auto"), engaged="mode")
