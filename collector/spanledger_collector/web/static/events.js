// Follows /v1/events. EventSource cannot send a key, so this reads the stream itself.

import { request } from "./api.js";

const RETRY_MS = 2000;
const SILENCE_MS = 45_000; // three of the server's heartbeats

/** Calls `heard(type, data)` until `signal` aborts; "open" and "closed" come with no data. */
export async function follow(workspace, signal, heard) {
  while (!signal.aborted) {
    await listen(workspace, signal, heard).catch(() => {});
    if (!signal.aborted) heard("closed");
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

async function listen(workspace, signal, heard) {
  const reply = await request("events", { workspace }, { signal });
  const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
  heard("open");
  let unread = "";
  for (;;) {
    const watchdog = setTimeout(() => reader.cancel(), SILENCE_MS);
    const { value, done } = await reader.read().finally(() => clearTimeout(watchdog));
    if (done) return;
    const frames = (unread + value).split("\n\n");
    unread = frames.pop();
    for (const frame of frames) {
      const [, type, data] = frame.match(/event: ([^\n]*)\ndata: ([^\n]*)/) ?? [];
      if (type) heard(type, JSON.parse(data));
    }
  }
}
