"""A video file, with a table of frame numbers or times beside it."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.common.text import TooLargeError
from icnlm_ros.training.data.drives import drive
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.drives.signals.signal import Found
from icnlm_ros.training.data.drives.tables import table_text
from icnlm_ros.training.data.drives.tables.columns import IMAGE_COLUMNS, Columns
from icnlm_ros.training.data.drives.tables.image_files import is_stamp, locate
from icnlm_ros.training.data.drives.video.file import VideoFile, is_video_name

_FRAME_COLUMNS = (
    *(f"frame{end}" for end in ("", "_number", "_no", "_nr", "_num", "_index", "_idx", "_id")),
    *("framenumber", "frameindex", "video_frame"),
)
_SLACK = NANOSECONDS  # by which times on the video's clock may lie beyond its ends
_WRONG_UNIT = 100  # times the video's length
_ROUNDING = NANOSECONDS // 1000
_SAME_PACE = 0.02  # of the video's length
_PERIODS = (0.002, 0.9)  # [s] between frames; beyond them, the times have another unit
_NEARLY = 2  # rows more or fewer than frames still suggest a row for each frame


def find(path: Path, settings: SourceSettings) -> list[Drive]:
    """Return the drive that a video or a table belongs to, if the user has named that file."""
    if not path.is_file():
        return []
    if is_video_name(path):
        return [LabelledVideo(path, _table_for(path), settings)]
    videos = _videos_in(path.parent) if table_text.is_table_name(path.name) else []
    if not videos or (table := video_table(path)) is None:
        return []
    videos = [video for video in videos if video.stem == path.stem] or videos
    if videos[1:]:
        raise _several(path, "videos", videos)
    return [LabelledVideo(videos[0], table, settings)]


def find_labelled(path: Path, settings: SourceSettings) -> list[Drive]:
    """Return the drive of a video that a search of folders has met, if it has a table."""
    if not (path.is_file() and is_video_name(path) and (table := _table_for(path))):
        return []
    if table.path.stem != path.stem:
        videos = _videos_in(path.parent)
        if any(video.stem == table.path.stem for video in videos):
            return []
        if videos[1:]:
            raise _several(table.path, "videos", videos)
    return [LabelledVideo(path, table, settings)]


def video_table(path: Path) -> Columns | None:
    """Read a table if it lies beside a video and has frame numbers or times, but no images."""
    try:
        if _videos_in(path.parent):
            table = table_text.read_table(path)
            placed = table.find(_FRAME_COLUMNS) is not None or table.time() is not None
            if placed and not _names_images(table):
                return table
    except TooLargeError:
        raise
    except IcnlmError:
        pass
    return None


def _names_images(table: Columns) -> bool:
    """Tell whether the rows name image files. If so, the video may be only a preview."""
    (line, cells), folder = table.rows[0], table.path.parent
    if any(map(table_text.is_image_name, cells)):
        return True
    if (column := table.find(IMAGE_COLUMNS)) is None:
        return False
    folders = [folder, *filter(Path.is_dir, folder.iterdir())]
    cell = cells[column]
    return is_stamp(cell) or Path(locate(table.path, [line], [cell], folders)[0]).is_file()


def _videos_in(folder: Path) -> list[Path]:
    return sorted(each for each in folder.iterdir() if is_video_name(each) and each.is_file())


def _table_for(video: Path) -> Columns | None:
    """Find the table with the video's name, or else the only one that is not another video's."""
    tables = table_text.tables_in(video.parent)
    taken = {each.stem for each in _videos_in(video.parent)}
    own = [table for table in tables if table.stem == video.stem]
    free = [table for table in tables if table.stem not in taken]
    found = list(filter(None, map(video_table, own))) or list(filter(None, map(video_table, free)))
    if found[1:]:
        raise _several(video, "tables", [table.path for table in found])
    return found[0] if found else None


def _several(path: Path, kind: str, files: list[Path]) -> MissingOptionError:
    return MissingOptionError(
        f"{path}: has several {kind} beside it ({', '.join(file.name for file in files)}); "
        "name the one to use as DATA, or give the video and its table one name"
    )


class LabelledVideo(Drive):
    """A video whose frames have the file's times, unless its table has a better one for each."""

    kind = "video"
    may_pause = True

    def __init__(self, path: Path, table: Columns | None, settings: SourceSettings) -> None:
        super().__init__(f"{path.absolute().parent.name}/{path.stem}", path, settings)
        self._table, self._video = table, VideoFile(path, settings.images, self.note)

    def sources(self) -> list[Path]:
        return [self.path, *([self._table.path] if self._table else [])]

    def lacks_steering(self) -> str:
        return "" if self._table else "has no table of steering with a column `frame` or `time`"

    def signals(self) -> Found:
        stamps = self._row_stamps(self._columns)
        if outside := np.count_nonzero(stamps <= 0):
            self.note(f"{outside} rows lie outside the video; is the table this video's?")
        found = self._columns.signals(np.where(stamps > 0, stamps, -1), self.settings, self.note)
        return found._replace(steering=found.steering._replace(frames=self._stamps))

    def whole_frames(self) -> Iterator[tuple[int, drive.Unread]]:
        whole = self._table is None or len(self._columns.rows) == len(self._video)
        count = 0
        for place, frame in self._video.frames(whole):
            count += 1
            yield int(self._stamps[place]), frame
        self.count_missing(len(self._video) - count)

    @cached_property
    def _columns(self) -> Columns:
        if self._table is None:
            raise MissingOptionError(f"{self.path}: {self.lacks_steering()}")
        table = self._table
        for column in (table.find(_FRAME_COLUMNS), table.time()):
            if column is not None:
                if column != table.time() or len(table.rows) != len(self._video):
                    table.drop_remarks(column, "frame", self.note)
                break
        return table

    @cached_property
    def _stamps(self) -> Array:
        times, logged = self._video.times, self._logged_times()
        if logged is not None and (times is None or not _same_pace(logged, times)):
            rate = (len(logged) - 1) * NANOSECONDS / np.ptp(logged)
            self.note(f"the table has a row for each frame, so its pace counts: {rate:.3g} Hz")
            times = logged - logged[0]
        return self.even_stamps(range(len(self._video))) if times is None else times + NANOSECONDS

    def _logged_times(self) -> Array | None:
        """Return the table's times if each frame has a plausible one. A file's rate is nominal."""
        if self._table is None or self.settings.video_start is not None:
            return None
        if (column := self._columns.time()) is None or len(self._columns.rows) != len(self._video):
            return None
        try:
            times = self._columns.nanoseconds(column, note=self.note)
        except IcnlmError:  # the labels need them only if there are no frame numbers
            return None
        steps = np.diff(times) / NANOSECONDS
        believable = len(steps) and steps.min() > 0 and _PERIODS[0] < steps.mean() < _PERIODS[1]
        return times if believable else None

    def _row_stamps(self, table: Columns) -> Array:
        """Return each row's stamp on the frames' clock, which is 0 or less outside the video."""
        frame, time = table.find(_FRAME_COLUMNS), table.time()
        if frame is None:
            assert time is not None
            return self._by_time(table, time)
        numbers = table.numbers(frame)
        if (odd := np.flatnonzero(numbers != np.round(numbers))).size:
            raise table.error(odd[0], frame, "not a frame's number")
        _check_no_repeat(table, frame, numbers)
        places = numbers.astype(np.int64) - self._first_number(numbers) + self._video.leading
        inside = (places >= 0) & (places < len(self._video))
        return np.where(inside, self._stamps[np.where(inside, places, 0)], 0)

    def _first_number(self, numbers: Array) -> int:
        """Return the table's number for the first frame that a player shows."""
        if self.settings.first_frame is not None:
            return self.settings.first_frame
        low, high, leading = int(numbers.min()), int(numbers.max()), self._video.leading
        if high - low + 1 in (len(self._video), len(self._video) - leading):
            return high + 1 - (len(self._video) - leading)
        if low == 0 and not leading:
            return 0
        if low > 0 and high == len(self._video) and not leading:
            return 1
        raise MissingOptionError(
            f"{self._columns.path}: names frames {low} to {high}, and {self.path.name} has "
            f"{len(self._video)}; give the number of its first frame as --first-frame"
        )

    def _by_time(self, table: Columns, column: int) -> Array:
        row_per_frame = len(table.rows) == len(self._video)
        times = table.nanoseconds(column, note=self.note if row_per_frame else None)
        _check_no_repeat(table, column, times)
        table.check_one_run(column, times, "give each video its own table")
        span, length = int(np.ptp(times)), int(np.ptp(self._stamps))
        if self.settings.video_start is not None:
            return times - round(self.settings.video_start * NANOSECONDS) + self._stamps[0]
        timed = self._video.times is not None
        same_pace = not timed or _same_pace(times, self._stamps)
        if row_per_frame and same_pace:  # the table's clock may then start anywhere
            return self._stamps[np.argsort(np.argsort(times))]
        if not timed:
            raise MissingOptionError(
                f"{self.path}: has no times of its own; give --frame-rate and --video-start"
            )
        if span > _WRONG_UNIT * max(length, NANOSECONDS):
            raise IcnlmError(
                f"{self._columns.path}: its times span {span / NANOSECONDS:.0f} s, and the video "
                f"{length / NANOSECONDS:.0f} s; name the column by its unit, as time_ms"
            )
        if abs(len(times) - len(self._video)) <= _NEARLY and not (
            same_pace or abs(span - length) <= _NEARLY * length / len(self._video)
        ):
            raise MissingOptionError(
                f"{self._columns.path}: has about a row for each frame, but at another pace than "
                "the video; add a column `frame`, or --video-start if the video's pace is right"
            )
        if not -_SLACK <= times.min() <= _SLACK and times.max() > length + _SLACK:
            raise MissingOptionError(
                f"{self._columns.path}: its times begin at {times.min() / NANOSECONDS:.3f} s; "
                "give the time of the video's first frame as --video-start"
            )
        return self._snapped(times + self._stamps[0])

    def _snapped(self, stamps: Array) -> Array:
        """Move each stamp onto a frame's, if they differ by no more than a millisecond."""
        after = np.minimum(np.searchsorted(self._stamps, stamps - _ROUNDING), len(self._stamps) - 1)
        return np.where(abs(self._stamps[after] - stamps) <= _ROUNDING, self._stamps[after], stamps)


def _same_pace(first: Array, second: Array) -> bool:
    return bool(abs(np.ptp(first) - np.ptp(second)) <= _SAME_PACE * np.ptp(second))


def _check_no_repeat(table: Columns, column: int, values: Array) -> None:
    """Refuse a value that returns after others, since it belongs to another video."""
    runs = np.flatnonzero(np.diff(values, prepend=values[0] - 1))
    _, firsts = np.unique(values[runs], return_index=True)
    if len(firsts) < len(runs):
        row = np.delete(runs, firsts)[0]
        raise table.error(row, column, "comes again; give each video its own table")
