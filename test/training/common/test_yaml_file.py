"""Reading the YAML of settings, calibrations and bag metadata."""

from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.settings_file import read_config
from icnlm_ros.training.common.text import parse_number, read_text
from icnlm_ros.training.common.yaml_file import read_yaml
from icnlm_ros.training.data.survey.lens_file import read_camera_info

LENS = "width: 8\nheight: 6\nk: [9, 0, 4, 0, 9, 3, 0, 0, 1]\nd: [0.1, 0, 0, 0]\n"


def doubling(form):
    lines = (f"n{k + 1}: &n{k + 1} {form.replace('*', f'*n{k}')}\n" for k in range(60))
    return "n0: &n0 {a: 1}\n" + "".join(lines)


REFUSED = {
    "aliases": (doubling("[*, *]"), "aliases written out"),
    "merge keys": (doubling("{<<: [*, *]}"), "aliases written out"),
    "a long alias": (f"a: &a {'1' * 10**5}\nb: [{'*a, ' * 20}]", "aliases written out"),
    "a long tag": (f"%TAG ! {'t' * 10**5}\n---\n[{'!a b, ' * 20}]", "aliases written out"),
    "many values": ("a: &a [" + "1," * 999 + "]\nb: [" + "*a," * 101 + "]", "100,000 values"),
    "a circle": ("a: &a [*a]", "inside the value"),
    "a list as a key": ("a: &a [1]\n*a : 1", "line 1 is no name"),
    "a merged number": ("<<: 1", "<< takes lines"),
    "an escape": (r'a: "\UFFFFFFFF"', "not valid YAML"),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def save(text):
        path.write_bytes(text.encode())
        return path

    path = tmp_path_factory.mktemp("yaml") / "file.yaml"
    return save


@pytest.mark.parametrize("kind", REFUSED)
def test_a_small_file_that_stands_for_a_huge_one_is_refused(kind, saved):
    text, words = REFUSED[kind]
    with pytest.raises(IcnlmError, match=f"file.yaml: .*{words}"):
        read_yaml(saved(text))


def test_an_endless_file_is_refused():
    with pytest.raises(IcnlmError, match="larger than the limit of 1 MiB"):
        read_yaml(Path("/dev/zero"))


def test_long_runs_of_one_character_are_read(saved):
    """A backtracking regular expression would need hours for these inputs."""
    assert read_text(saved("\r" * 10**6 + "a\r\r\nb")) == "\n" * 10**6 + "a\nb"
    with pytest.raises(ValueError, match=r"^'1{200}\.\.\.' is not a plain number"):
        parse_number("1" * 10**6 + "m")


def test_a_merge_key_adds_what_a_mapping_does_not_say_itself(saved):
    shared = "a: &a {distortion_model: equidistant, width: 99}\nb: &b {distortion_model: x}\n"
    info = read_camera_info(saved(f"{shared}<<: [*a, *b]\n{LENS}"))
    assert (info.width, info.distortion_model) == (8, "equidistant")
    assert read_config(saved("<<: {epochs: 2, seed: 1}\nseed: 5")) == {"epochs": 2, "seed": 5}


@pytest.mark.parametrize("value", [r'"a\0b"', r'"\ud800"', "a" * 5000], ids=["0", "half", "long"])
def test_a_setting_that_can_be_no_name_is_refused(value, saved):
    with pytest.raises(IcnlmError, match="line 1: camera_info must be plain text"):
        read_config(saved(f"camera_info: {value}"))


def plain(node):
    if isinstance(node, yaml.MappingNode):
        return {key.value: plain(value) for key, value in node.value}
    return list(map(plain, node.value)) if isinstance(node, yaml.SequenceNode) else node.value


words = st.text("ab1 :*&-", max_size=4)


@given(st.recursive(words, lambda s: st.lists(s) | st.dictionaries(words, s), max_leaves=10))
def test_a_document_is_read_as_it_was_written_with_its_aliases(saved, value):
    assert plain(read_yaml(saved(yaml.safe_dump([value, value])))) == [value, value]


PIECES = ["1e308", "-1", "0", "1e-320", "9" * 400, "&a ", "*a", "[", "]", "{", "}", "<<", ": ", ","]
PIECES += ["\n", "~x/", "roi", "epochs", "camera_info", "!!int ", '"', "\\", "? "]


@given(st.sampled_from([*"869341", "0.1", "\n"]), st.lists(st.sampled_from(PIECES), max_size=4))
def test_an_edited_file_is_read_or_refused_in_one_short_line(saved, old, pieces):
    for read, text in (
        (lambda path: read_camera_info(path).lens(), LENS),
        (read_config, "epochs: 3\ncamera_info: 8\ncrop: [0.1, 1, 0, 1]\nseed: 469\n"),
    ):
        message = ""
        try:
            read(saved(text.replace(old, "".join(pieces), 1)))
        except IcnlmError as error:
            message = str(error)
        assert "\n" not in message
        assert len(message) < 700
