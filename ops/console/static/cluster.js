// The cluster panel. A figure that a process does not have is shown as a dash.

import { byId, fillRows, put } from "./dom.js";
import { NONE, count, duration } from "./format.js";

const TONES = { up: "", starting: "warn", failing: "ask", down: "ask", elsewhere: "dim" };

const figure = (value, format, tone = "") => (value === null ? [NONE, "dim"] : [format(value), tone]);

export function drawCluster({ processes, trades_per_second, connections }) {
  const totals = trades_per_second === null ? "" : `${count(trades_per_second)} trades/s · ${count(connections)} connected`;
  put(byId("cluster-totals"), totals);
  const body = byId("processes");
  fillRows(body, processes.map((one) => [
    [one.state === "up" ? one.name : `${one.name} ${one.state}`, `left ${TONES[one.state]}`],
    one.core === null ? [one.pid ? "any" : NONE, "dim"] : [String(one.core)],
    figure(one.cpu, (share) => `${Math.round(100 * share)}%`),
    figure(one.memory_bytes, (bytes) => `${count(bytes / 2 ** 20)} MB`, "dim"),
    figure(one.per_second, count),
    figure(one.lag, count),
    figure(one.p50_s, duration),
    figure(one.p99_s, duration),
  ]));
  processes.forEach(({ pid, restarts, trouble, latency_of }, index) => {
    const { cells } = body.rows[index];
    cells[0].title = [pid && `pid ${pid}`, restarts && `restarts: ${restarts}`, trouble].filter(Boolean).join(", ");
    cells[6].title = cells[7].title = latency_of;
  });
}

export function clearCluster() {
  fillRows(byId("processes"), []);
  put(byId("cluster-totals"), "");
}
