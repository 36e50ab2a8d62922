// The admin API's stream of events, and the calls in progress that it tells of.

/** @import {CallRecord} from "../types.js" */
import { get } from "../http.js";
import { redraw } from "../store.js";

/** @type {Map<string, CallRecord>} */
let calls = new Map();
/** @type {CallRecord[] | null} the events that come while the list is fetched */
let meanwhile = null;
/** @type {{kinds: string[], reload: () => void}[]} */
const watchers = [];

export const liveCalls = () => [...calls.values()];

/**
 * Has something reloaded after events of some kinds, and whenever the stream starts over.
 * @param {string[]} kinds of "user", "group", "alias", "unit", "call" and "record"
 * @param {() => void} reload
 */
export function onChange(kinds, reload) {
  watchers.push({ kinds, reload });
}

/** @param {string} kind */
function notify(kind) {
  for (const { kinds, reload } of watchers) if (kind === "reset" || kinds.includes(kind)) reload();
}

/** @param {CallRecord} call */
function note(call) {
  if (call.ended) calls.delete(call.id);
  else calls.set(call.id, call);
}

async function startOver() {
  const missed = (meanwhile = /** @type {CallRecord[]} */ ([]));
  notify("reset");
  /** @type {{items: CallRecord[]} | null} */
  const page = await get("api/calls", { limit: 10000 }).catch(() => null); // the stream fails too, and starts over
  if (meanwhile !== missed) return;
  calls = new Map(page?.items.map((c) => [c.id, c]));
  missed.forEach(note);
  meanwhile = null;
  redraw();
}

let drawing = 0;

export function follow() {
  const stream = new EventSource("api/events");
  stream.addEventListener("reset", startOver);
  for (const kind of ["user", "group", "alias", "unit"]) stream.addEventListener(kind, () => notify(kind));
  stream.addEventListener("call", ({ data }) => {
    const call = JSON.parse(data);
    meanwhile?.push(call);
    note(call);
    notify(call.ended ? "record" : "call");
    drawing ||= setTimeout(() => { // a busy system has hundreds a second
      drawing = 0;
      redraw();
    }, 50);
  });
}
