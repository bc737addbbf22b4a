"""Signals in NPY, MAT and WAV files, and what all the writers share."""

import random
import struct
import tracemalloc
import wave

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import io, sparse
from scipy.io import wavfile

from flowgraph import DataError
from flowgraph.files.signals import arrays
from flowgraph.files.signals.formats import open_signals, signal_writer

Y = np.arange(24.0).reshape(12, 2) / 8 - 1
SUFFIXES = [".csv", ".npy", ".mat", ".wav"]


def read(path, name="1"):
    chunks = list(open_signals(path).chunks([name], rows=5))
    assert chunks[-1].done == 1
    return np.concatenate([chunk.values[name] for chunk in chunks])


def write(path, *chunks, labels=None):
    with signal_writer(path, rate=8000) as writer:
        for chunk in chunks:
            writer.write(chunk, labels)
    return path


@pytest.mark.parametrize(
    "array",
    [
        Y,
        Y[:, 0],
        Y * 1j,
        Y.astype(">f4"),
        Y > 0,
        np.asfortranarray(Y.reshape(6, 2, 2).astype("i2")),
    ],
)
def test_npy_in(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    assert_array_equal(read(tmp_path / "x.npy", "X"), array + 0.0, strict=array.dtype.kind != "f")


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}, 1]), "holds object"),
        (np.array(["1"]), "not plain numbers"),
        (np.array(1.0), "has the shape"),
        (np.zeros((0, 2)), "has the shape"),
        (np.zeros((1, 1_000_001), "u1"), "numbers in a row"),
    ],
)
def test_npy_refusals(tmp_path, array, message):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(DataError, match=message):
        read(tmp_path / "x.npy")


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav_in_is_scaled_to_full_scale(tmp_path, width):
    full = 2 ** (8 * width - 1)
    samples = [x + 128 * (width == 1) for x in (-full, 0, full // 2, -full // 4)] * 4
    with wave.open(str(tmp_path / "x.wav"), "wb") as file:
        file.setparams((2, width, 44100, 0, "NONE", ""))
        file.writeframes(b"".join(x.to_bytes(width, "little", signed=width > 1) for x in samples))
    assert open_signals(tmp_path / "x.wav").rate == 44100
    assert_array_equal(read(tmp_path / "x.wav"), [[-1, 0], [0.5, -0.25]] * 4)


@pytest.mark.parametrize("size", [0, 2_000_000_000, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
@pytest.mark.parametrize("is_outer_size_right", [False, True])
def test_a_wav_with_placeholders_for_sizes_is_read_to_its_end(tmp_path, size, is_outer_size_right):
    wavfile.write(path := tmp_path / "x.wav", 8000, (Y * 2**13).astype("i2"))
    data = bytearray(path.read_bytes() + b"\1")  # the recorder stopped within a frame
    data[40:44] = struct.pack("<I", size)
    if not is_outer_size_right:
        data[4:8] = data[40:44]
    path.write_bytes(data)
    assert_array_equal(read(path), Y / 4)


def test_the_tags_after_no_samples_are_not_samples(tmp_path):
    wavfile.write(path := tmp_path / "x.wav", 8000, np.zeros(0, "i2"))
    path.write_bytes(path.read_bytes() + b"LIST\4\0\0\0INFO")
    with pytest.raises(DataError, match="no samples"):
        read(path)


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_mat_in(tmp_path, options):
    path = tmp_path / "x.mat"
    variables = {"row": Y[:, 0], "Y": Y * 1j, "fs": 8.0, "note": "hi", "t": np.arange(3.0)}
    io.savemat(path, variables | {"S": sparse.csc_matrix(Y)}, **options)
    assert open_signals(path).names == ["row", "Y", "t"]
    assert_array_equal(read(path, "row"), Y[:, 0], strict=True)
    assert_array_equal(read(path, "y"), Y * 1j)
    assert next(open_signals(path).chunks(["t"], carry=["t"])).labels == {"t": ["0", "1", "2"]}
    with pytest.raises(DataError, match="'row' has 12, 't' has 3 rows"):
        list(open_signals(path).chunks(["row", "t"]))


def test_mat_limits(tmp_path, monkeypatch):
    path = tmp_path / "x.mat"
    io.savemat(path, {"y": np.zeros(200_000)}, do_compression=True)
    monkeypatch.setattr(arrays, "MOST_LOADED", 10**6)
    with pytest.raises(DataError, match="over 1 MB"):
        read(path)
    with pytest.raises(DataError, match="over 1 MB"):
        write(path, {"y": np.zeros(200_000)})
    path.write_bytes(b"MATLAB 7.3".ljust(124) + b"\0\2IM")
    with pytest.raises(DataError, match="-v7"):
        read(path)


@pytest.mark.parametrize("after", [0, 8 + Y.nbytes], ids=["real", "imaginary"])
def test_a_mat_tag_that_would_crash_scipy_is_refused(tmp_path, after):
    data = bytearray(write(tmp_path / "x.mat", {"y": Y * 1j}).read_bytes())
    data[176 + after] = 255
    (tmp_path / "x.mat").write_bytes(data)
    with pytest.raises(DataError, match="numbers of 'y' are damaged"):
        read(tmp_path / "x.mat")


def test_npy_out(tmp_path):
    path = tmp_path / "x.npy"
    assert_array_equal(np.load(write(path, {"y": Y}, {"y": Y * 1j})), np.vstack([Y, Y * 1j]))
    assert_array_equal(np.load(write(path, {"a": Y[:, 1], "y": Y})), Y[:, [1, 0, 1]])
    assert np.load(write(path, {"y": Y[:0]})).shape == (0, 2)


def test_mat_out(tmp_path):
    chunk = {"y": Y[:2], "1 a": Y[:2, 0]}
    loaded = io.loadmat(write(tmp_path / "x.mat", chunk, chunk, labels={"day": ["Mo", "Tü"]}))
    assert_array_equal(loaded["y"], Y[[0, 1, 0, 1]])
    assert_array_equal(loaded["x1_a"], Y[[0, 1, 0, 1], :1])
    assert [cell.item() for cell in loaded["day"][:, 0]] == ["Mo", "Tü"] * 2


def test_wav_out_does_not_clip(tmp_path):
    rate, samples = wavfile.read(write(tmp_path / "x.wav", {"y": Y}, {"y": 100 * Y}))
    assert rate == 8000
    assert_array_equal(samples, np.vstack([Y, 100 * Y]))
    assert_array_equal(read(write(tmp_path / "x.wav", {"y": Y[:, 0]})), Y[:, 0], strict=True)


@pytest.mark.parametrize(
    ("bad", "message"), [(np.nan, "sample 3 is missing"), (1e39, "too large"), (1j, "complex")]
)
def test_wav_refuses_what_it_cannot_hold(tmp_path, bad, message):
    with pytest.raises(DataError, match=message):
        write(tmp_path / "x.wav", {"y": np.zeros(1)}, {"y": np.array([0, bad])})


@pytest.mark.parametrize(("name", "message"), [("x.xlsx", r"\.csv"), ("x.wav", "sample rate")])
def test_an_output_is_checked_before_any_work(tmp_path, name, message):
    with pytest.raises(DataError, match=message):
        signal_writer(tmp_path / name).__enter__()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("bad", [{"y": Y[:, 0]}, {"y": Y, "z": Y[1:]}, {"y": Y.astype(object)}])
def test_an_error_leaves_the_old_file_whole(tmp_path, suffix, bad):
    path = tmp_path / f"x{suffix}"
    path.write_text("old")
    with pytest.raises(DataError, match=path.name):
        write(path, {"y": Y}, bad)
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".npy", ".wav"])
def test_long_signals_are_streamed_both_ways(tmp_path, suffix):
    path = tmp_path / f"x{suffix}"
    tracemalloc.start()
    write(path, *[{"y": np.ones(10_000)}] * 200)
    total = sum(chunk.values["x"].sum() for chunk in open_signals(path).chunks(["x"], rows=10_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 2_000_000
    assert peak < path.stat().st_size / 4


@pytest.mark.parametrize("suffix", SUFFIXES[1:])
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    path = write(tmp_path / f"x{suffix}", {"y": Y})
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        with pytest.raises(DataError, match=path.name):
            read(path)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", SUFFIXES[1:])
def test_damaged_files_are_read_or_refused(tmp_path, suffix):
    rng, path = random.Random(0), write(tmp_path / f"x{suffix}", {"y": Y[:3], "z": Y[:3]})
    whole, outcomes = path.read_bytes(), set()
    for _ in range(400):
        data = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(len(data))] = rng.choice([0, 1, 8, 14, 255, rng.randrange(256)])
        path.write_bytes(data)
        try:
            outcomes.add(read(path).dtype.kind in "fc")
        except DataError as error:
            outcomes.add(path.name in str(error) and "refused")
    assert outcomes == {True, "refused"}
