"""The official MCAP libraries read our traces, and we read their copies."""

import hashlib
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest
from mcap.reader import NonSeekingReader, make_reader
from mcap.writer import CompressionType, IndexType, Writer

from emulator import InputError, RunError, load_trace, replay, run
from emulator.traces.reader import TraceReader
from tests.support import ROOT, SMALL, require_node_packages

MCAP_CORE = Path(__file__).with_name("mcap_core")
PLAIN = {"compression": CompressionType.NONE}
NO_SUMMARY = {"index_types": IndexType.NONE, "repeat_channels": False, "repeat_schemas": False, "use_statistics": False}
WRITERS = {
    "zstd": {},
    "lz4": {"compression": CompressionType.LZ4},
    "plain": PLAIN,
    "small chunks": PLAIN | {"chunk_size": 20_000},
    "a chunk a message": PLAIN | {"chunk_size": 1},
    "as ours": PLAIN | {"chunk_size": 1, "use_summary_offsets": False},
    "no chunks": {"use_chunking": False, "enable_data_crcs": True},
    "no checksums": PLAIN | {"enable_crcs": False, "chunk_size": 1},
    "no summary": NO_SUMMARY | {"use_summary_offsets": False},
}


class Original(NamedTuple):
    path: Path
    fingerprint: str


@pytest.fixture(scope="module")
def trace(tmp_path_factory):
    path = tmp_path_factory.mktemp("traces") / "t.mcap"
    return Original(path, run("walk", ttis=50, settings=SMALL, record=path).summary["fingerprint"])


def messages_of(path):
    with path.open("rb") as file:
        found = NonSeekingReader(file, validate_crcs=True).iter_messages(log_time_order=False)
        return [(channel.topic, message.log_time, message.data) for _, channel, message in found]


def write(path, messages, topics=("run", "tti", "end"), library="nomaran", **options):
    with path.open("wb") as file:
        writer = Writer(file, **options)
        writer.start(library=library)
        channels = {topic: writer.register_channel(topic, "msgpack", 0) for topic in topics}
        for topic, time_ns, data in messages:
            writer.add_message(channels[topic], time_ns, data, time_ns)
        if "camera" in topics:
            writer.add_attachment(0, 0, "notes", "text/plain", b"notes")
            writer.add_metadata("site", {"name": "roof"})
        writer.finish()
    return path


def chunks_of(path):
    with path.open("rb") as file:
        return make_reader(file).get_summary().chunk_indexes


def test_the_typescript_indexed_reader_finds_every_message(trace):
    require_node_packages(MCAP_CORE)

    def found(*selection):
        command = ["node", MCAP_CORE / "read.js", trace.path, *selection]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()

    lines = [
        f"{topic} {time_ns} {hashlib.sha256(data).hexdigest()}" for topic, time_ns, data in messages_of(trace.path)
    ]
    assert len(lines) == 52
    assert found() == lines
    assert found("tti", "10000000", "12500000") == lines[11:14]


@pytest.mark.parametrize("options", WRITERS.values(), ids=WRITERS)
@pytest.mark.parametrize("is_rearranged", [False, True])
def test_any_valid_copy_verifies(trace, tmp_path, options, is_rearranged):
    messages = messages_of(trace.path)
    if is_rearranged:
        messages = [(topic, time_ns + 17 * 10**17, data) for topic, time_ns, data in reversed(messages)]
        messages.insert(9, ("camera", 5, b"\xff\xd8"))
        options = options | {"topics": ("camera", "end", "tti", "run"), "library": "another tool"}
    path = write(tmp_path / "copy.mcap", messages, **options)
    summary = replay(path, verify=True).summary
    assert summary["ttis"] == 50
    assert summary["fingerprint"] == trace.fingerprint
    assert summary["problems"] == []
    assert [record.tti for record in load_trace(path).records(20, 23)] == [20, 21, 22]


def test_a_copy_of_a_released_trace_verifies(tmp_path):
    path = write(tmp_path / "copy.mcap", messages_of(ROOT / "tests" / "samples" / "v1" / "trace.mcap"))
    assert replay(path, verify=True).summary["verified"]


def test_a_checksum_of_0_means_none(trace, tmp_path):
    content = bytearray(trace.path.read_bytes())
    for chunk in chunks_of(trace.path):
        content[chunk.chunk_start_offset + 33 : chunk.chunk_start_offset + 37] = bytes(4)
    for summary_checksum in (content[-12:-8], bytes(4)):
        (tmp_path / "t").write_bytes(content[:-12] + summary_checksum + content[-8:])
        assert replay(tmp_path / "t", verify=True).summary["fingerprint"] == trace.fingerprint


def test_an_excerpt_blames_no_kill(trace, tmp_path):
    messages = messages_of(trace.path)
    summary = replay(write(tmp_path / "t", messages[:1] + messages[11:21])).summary
    assert summary["ttis"] == 10
    assert summary["problems"] == [
        "its end is left out of this copy: it holds 20 of 50 TTIs",
        "TTIs 0 to 9 are missing from this copy",
    ]


def test_what_cannot_be_read_is_refused_by_cause(trace, tmp_path):
    messages = messages_of(trace.path)
    path = tmp_path / "t"
    with pytest.raises(InputError, match="more than one run"):
        load_trace(write(path, messages * 2))
    with pytest.raises(InputError, match="without the topic `run`"):
        load_trace(write(path, messages[1:-1]))
    content = write(path, messages).read_bytes()
    size = chunks_of(path)[0].uncompressed_size.to_bytes(8, "little")
    for old, new, cause in ((b"zstd", b"lzma", "compressed with 'lzma'"), (size, b"\xff" * 8, "the limit is")):
        path.write_bytes(content.replace(old, new))
        with pytest.raises(InputError, match=cause):
            load_trace(path)


@pytest.mark.parametrize("compression", list(CompressionType))
def test_damage_to_a_copy_is_found_and_costs_one_chunk(trace, tmp_path, compression):
    path = write(tmp_path / "t", messages_of(trace.path), compression=compression, chunk_size=20_000)
    content = path.read_bytes()
    chunk = chunks_of(path)[3]
    lost = range(chunk.message_start_time // 10**6, chunk.message_end_time // 10**6 + 1)
    for offset in (0, 7, 30, chunk.chunk_length // 2):
        flipped = bytearray(content)
        flipped[chunk.chunk_start_offset + offset] ^= 0x40
        path.write_bytes(flipped)
        reader = TraceReader(path)
        assert [record.tti for record in reader.whole_records(reader.ttis)] == [n for n in range(50) if n not in lost]
        with pytest.raises(RunError, match="incomplete"):
            replay(path, verify=True)
    path.write_bytes(content[: chunk.chunk_start_offset + 99])
    assert load_trace(path).ttis == range(lost.start)
