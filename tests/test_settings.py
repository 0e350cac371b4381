import pytest
from surveys import counts, plain_survey

from noiseflow import InputError, settings

SOUND = """
[input]
files = ["raw/*"]
stations = "stations.csv"
[panels]
length = 16
band = [3, 24]
max_lag = 3
"""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SOUND + "ovrlap = 0.5", "panels.ovrlap is not a setting. Did you mean overlap?"),
        (SOUND + "overlap = 50", "panels.overlap is 50. It must be less than or equal to 0.95"),
        (SOUND + "overlap = true", "panels.overlap is True"),
        (SOUND.replace("[3, 24]", "[24, 3]"), "lower frequency first"),
        (SOUND.replace("[3, 24]", "3"), "Give two numbers"),
        (SOUND.replace("max_lag = 3", "max_lag = 30"), "at least twice max_lag"),
        (SOUND.replace("max_lag = 3", ""), "panels.max_lag is missing"),
        (SOUND.replace("16", "nan"), "panels.length is nan"),
        (SOUND + "[site]\nvp = 1.8", "looks like km/s"),
        (SOUND + "[illumination]\nbody_slowness = 0.7", "Give it in s/m"),
        (SOUND + "[gathers]\nmethod = 'mdd'", "such as [gathers.shots]"),
        (SOUND + "[gathers.a]\nmethod = 'xcorr'", "'correlation'"),
        (SOUND + "[gathers.a]\nmethod = 'coherence'\ndamping = 0.1", "does not apply"),
        (SOUND + "[gathers.a]\nmethod = 'mdd'\npanels = 'body'", "Add [illumination]"),
        (SOUND + "[images.a]\ngathers = 'b'\nvelocity = 'v'", "no [gathers.b]"),
        (SOUND + "length = 1", "line 9"),
    ],
)
def test_an_error_names_the_key_and_the_remedy(tmp_path, text, message):
    (tmp_path / "noiseflow.toml").write_text(text + "\n")
    with pytest.raises(InputError, match=r"noiseflow\.toml") as caught:
        settings.load(tmp_path)
    assert message in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_the_file_may_be_saved_in_any_editor(tmp_path, encoding):
    (tmp_path / "noiseflow.toml").write_text(
        SOUND.replace("raw", "données"), encoding, newline="\r\n"
    )
    assert settings.load(tmp_path).input.files == ["données/*"]


def test_a_setting_that_nothing_uses_is_warned_of(tmp_path, in_process):
    given = {"gain": {"h": 1.0}, "headers": {"raw/*.su": {"shift": 1.0}}}
    survey = plain_survey(tmp_path, counts(0, 2, 1000), input=given)
    survey.run()
    assert [note.split()[0] for note in survey.status()["notes"] if "no effect" in note] == [
        "input.gain.h",
        "input.headers.'raw/*.su'",
    ]
