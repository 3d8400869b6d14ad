"""Background tasks that pages share."""

import asyncio

from slackwater.ops.console.shared_tasks import SharedTasks


def test_a_task_runs_once_for_all_and_stops_when_nobody_looks(monkeypatch):
    monkeypatch.setattr("slackwater.ops.console.shared_tasks._LINGER_S", 0)

    class Task:
        def __init__(self, key):
            self.stopped = asyncio.Event()

        async def run(self):
            try:
                await asyncio.Event().wait()
            finally:
                self.stopped.set()

    async def use():
        tasks = SharedTasks(Task)
        with tasks.use("A") as first:
            with tasks.use("A") as second:
                assert second is first
            await asyncio.sleep(0.01)
            assert not first.stopped.is_set()
        await asyncio.wait_for(first.stopped.wait(), 5)
        assert len(tasks) == 0

    asyncio.run(use())
