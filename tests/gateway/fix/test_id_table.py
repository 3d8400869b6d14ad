import random

import pytest

from slackwater.gateway.fix.id_table import IdTable


@pytest.mark.parametrize("ids", [5, 100, 2_000])
def test_an_id_table_acts_as_a_dict(ids):
    rng, table, expected = random.Random(ids), IdTable(), {}
    for step in range(6_000):
        number, action = rng.randrange(ids), rng.random()
        id = b"%d" % number * (number % 7)
        if action < 0.6:
            table.put(id, step)
            expected[id] = step
        elif action < 0.9:
            table.remove(id)
            expected.pop(id, None)
        elif expected:
            table.remove_oldest()
            del expected[next(iter(expected))]
        assert table.get(id) == table.get_part(b"=" + id + b"|", 1, 1 + len(id)) == expected.get(id)
        assert len(table) == len(expected)
    assert list(zip(table.ids(), table.values(), strict=True)) == list(expected.items())
    assert all(table.get(id) == value for id, value in expected.items())
