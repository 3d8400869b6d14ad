import random

import msgspec
import pytest

from slackwater.errors import InputError
from slackwater.messages import Cancel, Clock, Flush, SetSettings
from slackwater.records.writer import encode
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.journal import Journal, read_messages, scan, segments
from slackwater.sequencer.logfile import frame
from slackwater.sequencer.state import Batch
from slackwater.times import TAPE_START_NS


def record(number):
    time = TAPE_START_NS + number
    return frame(
        msgspec.msgpack.encode(Batch(number, time, encode([Cancel("A", str(number), "u", time)])))
    )


def write(folder, count, segment_bytes=1 << 20):
    journal = Journal(folder, sync=False)
    journal.segment_bytes = segment_bytes
    for number in range(journal.last_batch + 1, count + 1):
        journal.append(record(number))
    journal.close()
    return segments(folder)


def ids(folder):
    return [int(message.id) for message in read_messages(folder) if isinstance(message, Cancel)]


def test_batches_come_back_across_segments(tmp_path):
    assert len(write(tmp_path, 30, segment_bytes=300)) > 5
    assert ids(tmp_path) == list(range(1, 31))
    assert [batch.number for batch in scan(tmp_path, 27).batches(27)] == [28, 29, 30]


def exported(folder, *batches):
    """The tape of batches given as a time and messages, less its opening settings."""
    journal = Journal(folder, sync=False)
    for number, (time, messages) in enumerate(batches, 1):
        journal.append(frame(msgspec.msgpack.encode(Batch(number, time, encode(messages)))))
    journal.close()
    return list(read_messages(folder))[1:]


def test_the_tape_keeps_the_wall_clocks_time_across_a_change_to_the_tape_clock(tmp_path):
    first, second = Cancel("A", "1", "u", 100), Cancel("A", "2", "u", 100)
    tape = exported(tmp_path, (100, [first]), (900, []), (900, [second]))
    assert tape == [first, Clock(900), second, Clock(900)]


def test_the_tape_needs_no_clock_for_time_that_a_flush_took(tmp_path):
    sent = [Cancel("A", "1", "u", 100), Flush(100), Cancel("A", "2", "u", 100)]
    tape = exported(tmp_path, (450, sent[:2]), (450, []), (450, sent[2:]))
    assert tape == [*sent, Clock(450)]


def test_the_tape_ends_at_the_time_of_settings_that_changed_nothing(tmp_path):
    cancel = Cancel("A", "1", "u", 100)
    assert exported(tmp_path, (900, [cancel, SetSettings({"seed": 0}, 900)])) == [
        cancel,
        Clock(900),
    ]


def test_a_last_record_torn_at_any_byte_is_dropped_with_a_notice(tmp_path, caplog):
    (path,) = write(tmp_path, 3)
    whole = path.read_bytes()
    start = len(whole) - len(record(3))
    for cut in range(start + 1, len(whole)):
        for torn in (whole[:cut], whole[:cut].ljust(len(whole) + 9, b"\0")):
            caplog.clear()
            path.write_bytes(torn)
            assert ids(tmp_path) == [1, 2]
            write(tmp_path, 3)
            assert f"torn last record at offset {start}" in caplog.text
            assert path.read_bytes() == whole


def test_any_flipped_byte_before_the_last_record_stops_the_start(tmp_path):
    (path,) = write(tmp_path, 3)
    whole = path.read_bytes()
    for offset in range(len(whole) - len(record(3))):
        damaged = bytearray(whole)
        damaged[offset] ^= 0x10
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=rf"{path.name}: .*offset \d+") as caught:
            Journal(tmp_path)
        assert getattr(caught.value, "offset", 8) <= offset
        assert path.read_bytes() == damaged


def test_the_end_of_an_older_segment_is_never_taken_for_a_torn_write(tmp_path):
    first, *_ = write(tmp_path, 12, segment_bytes=500)
    first.write_bytes(first.read_bytes()[:-1])
    with pytest.raises(Corruption, match=first.name):
        Journal(tmp_path)


@pytest.mark.parametrize("which", [0, 1])
def test_a_missing_segment_is_noticed(tmp_path, which):
    paths = write(tmp_path, 20, segment_bytes=500)
    paths[which].unlink()
    with pytest.raises(Corruption, match=paths[which + 1].name):
        Journal(tmp_path)


def test_a_journal_that_ends_before_its_checkpoint_is_damaged(tmp_path):
    write(tmp_path, 3)
    with pytest.raises(Corruption, match="ends at batch 3"):
        Journal(tmp_path, checkpoint=4)


def test_a_newer_format_is_refused_by_name(tmp_path):
    (path,) = write(tmp_path, 1)
    path.write_bytes(path.read_bytes().replace(b"JRNL\2", b"JRNL\3"))
    with pytest.raises(InputError, match="format version 3"):
        Journal(tmp_path)


def test_fuzzed_journals_give_a_prefix_or_a_clear_error(tmp_path):
    (path,) = write(tmp_path, 6)
    whole, rng, errors = path.read_bytes(), random.Random(0), 0
    for _ in range(1500):
        data = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            payload = rng.randbytes(rng.randrange(12))
            data[at : at + rng.randrange(40)] = rng.choice((payload, frame(payload), b""))
        path.write_bytes(data)
        try:
            found = ids(tmp_path)
        except InputError:
            errors += 1
        else:
            assert found == list(range(1, len(found) + 1))
    assert 0 < errors < 1500
