"""The Prometheus and Grafana files, and their copy in a data folder.

The files beside this module work as they stand for the Procfile. The copy differs only in
`targets.json`, which Prometheus reads again whenever it changes.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Final

from slackwater.runtime.durable import PUBLIC_FILE, PUBLIC_FOLDER, replace_file
from slackwater.runtime.folder import Folder

SHIPPED: Final = Path(__file__).parent
_COPIED: Final = ("prometheus.yml", "alerts.yml", "grafana.json")


def write_files(folder: Folder, targets: dict[str, str]) -> None:
    """Fills `DIR/prometheus/`. `targets` maps a process to its metrics' host:port.

    Raises OSError if the disk refuses.
    """
    files = {name: (SHIPPED / name).read_bytes() for name in _COPIED}
    files["targets.json"] = render_targets(targets).encode()
    destination = folder.path / "prometheus"
    destination.mkdir(PUBLIC_FOLDER, exist_ok=True)
    for name, content in files.items():
        with suppress(FileNotFoundError):
            if (destination / name).read_bytes() == content:
                continue
        replace_file(destination / name, content, PUBLIC_FILE)


def render_targets(targets: dict[str, str]) -> str:
    """Returns `targets.json`.

    A process is labelled by name, so its series outlive a port change.
    """
    groups = (
        json.dumps({"targets": [address], "labels": {"instance": name}})
        for name, address in sorted(targets.items())
    )
    return "[\n  " + ",\n  ".join(groups) + "\n]\n"
