"""`slackwater status`: the health of each process."""

import json
from typing import Annotated, Any, Final

import typer

from slackwater.errors import InputError
from slackwater.ops.cli.options import Data
from slackwater.ops.monitoring.scrape import read_page
from slackwater.runtime.folder import Folder

_COLUMNS: Final = ("process", "state", "pid", "core", "messages", "queue", "lag", "restarts")


def command(
    data: Data, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False
) -> None:
    """Show the health of each process. Exits 1 if any is not well."""
    rows = _process_rows(Folder(data))
    if as_json:
        print(json.dumps({row.pop("process"): row for row in map(dict, rows)}))
    else:
        table = [_COLUMNS, *([_cell(row.get(key)) for key in _COLUMNS] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for line in table:
            print("  ".join(map(str.ljust, line, widths)).rstrip())
    raise typer.Exit(any(row["state"] not in ("ok", "elsewhere") for row in rows))


def _cell(value: object) -> str:
    return "-" if value is None else str(value)


def _process_rows(folder: Folder) -> list[dict[str, Any]]:
    running = [path.stem for path in folder.run.glob("*.lock") if folder.is_running(path.stem)]
    if not running:
        raise InputError(f"no cluster is running on {folder.path}")
    announced = folder.announced()
    health = {name: _fetch_health(announced.get(name)) for name in running}
    gateway, supervisor = health.get("gateway") or {}, health.get("supervisor") or {}
    lag, restarts = gateway.get("lag", {}), supervisor.get("restarts", {})
    rows = []
    for name in dict.fromkeys([*restarts, *sorted({*running, *announced, *lag})]):
        own = health.get(name) or {}
        if supervisor.get("crash_looping", {}).get(name):
            state = "crash loop"
        elif name not in running:
            state = "down" if name in announced or name in restarts else "elsewhere"
        elif name not in announced:
            state = "starting"
        else:
            state = own.get("trouble") or ("ok" if own else "not answering")
        facts = {key: own.get(key) for key in ("pid", "core", "messages", "queue")}
        counts = {"lag": lag.get(name), "restarts": restarts.get(name)}
        rows.append({"process": name, "state": state, **facts, **counts})
    return rows


def _fetch_health(announcement: dict[str, Any] | None) -> dict[str, Any] | None:
    if announcement is None:
        return None
    try:
        url = announcement["metrics"].removesuffix("metrics") + "health"
        health: dict[str, Any] = json.loads(read_page(url, timeout_s=3))
    except (OSError, ValueError):
        return None
    return health
