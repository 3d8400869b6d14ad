// Tests a FIX client from Node 18 or later, with no packages: a rejection, a partial fill, a
// disconnect, and a reset.
//
//     slackwater fix dictionary > slackwater42.xml
//     node examples/script_venue.mjs http://127.0.0.1:8000 \
//         python examples/quickfix_buyer.py 127.0.0.1:9878 slackwater42.xml
//
// It RESETS that exchange. Where there are users, put an operator's token in SLACKWATER_TOKEN.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";

const [url, command, ...commandArguments] = process.argv.slice(2);
assert(command, "give the URL of the console, and then the command that starts the client");

async function api(method, path, lines) {
  const response = await fetch(`${url}/api/${path}`, {
    method,
    headers: { Authorization: `Bearer ${process.env.SLACKWATER_TOKEN ?? ""}` },
    body: lines?.map((line) => JSON.stringify(line)).join("\n"),
    signal: AbortSignal.timeout(120_000),
  });
  if (!response.ok) throw new Error(`${path}: ${(await response.json()).error}`);
  return response;
}

const get = async (path) => (await api("GET", path)).json();

// Yields each server-sent event's data: an event of the exchange or, last, why the stream ended.
async function* dataOf(response) {
  let unread = "";
  for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
    const lines = (unread + text).split("\n");
    unread = lines.pop();
    for (const line of lines) if (line.startsWith("data: ")) yield JSON.parse(line.slice(6));
  }
}

await api("POST", "reset");
await api("POST", "scenarios", [
  { kind: "reject", user: "BUYER", reason: "halted", text: "try again" },
  { kind: "fill", user: "BUYER", parts: [100] },
]);
const events = dataOf(await api("GET", "events/stream?user=BUYER"));

async function expect(fields, what) {
  const { value } = await events.next();
  assert.deepEqual(value, { ...value, ...fields });
  console.log(`ok: ${what}`);
}

const client = spawn(command, commandArguments, { stdio: "inherit" });
const exited = once(client, "exit");
try {
  await expect({ type: "rejected", reason: "halted" }, "the first order is rejected");
  await expect({ type: "accepted", qty: 500 }, "the second is accepted");
  await expect({ type: "trade", qty: 100, price: "10.00" }, "and filled in part");

  await api("POST", "fix/sessions/BUYER/disconnect");
  await expect({ type: "canceled", qty: 400 }, "after a disconnect, the client cancels the rest");
  assert.equal((await get("positions?user=BUYER"))[0].shares, 100);

  await api("POST", "reset");
  await expect({ reason: "new_stream" }, "a reset ends the stream");
  assert.deepEqual(await get("orders?user=BUYER"), []);
  assert.deepEqual(await exited, [0, null]);
} finally {
  client.kill();
  await events.return();
}
