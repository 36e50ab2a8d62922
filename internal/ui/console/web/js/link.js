// The WebSocket to this login's radio: commands and events as JSON, speech as binary.

/** @import {Message} from "./types.js" */
import { get } from "./http.js";
import { complain, redraw, store } from "./store.js";

const REPLACED = 4000;
/** The server sends something every three seconds. */
const SILENCE_MS = 12000;
const FRAME_SAMPLES = 320;

/** @type {WebSocket | null} */
let socket = null;
let serial = 0;
let watchdog = 0;
/** @type {Map<number, {resolve: (result: any) => void, reject: (error: Error) => void}>} */
const pending = new Map();
/** @type {Map<string, ((message: Message) => void)[]>} */
const listeners = new Map();

/**
 * Listens to an event of the radio, or to "linked", "unlinked" or "frame".
 * @param {string} event
 * @param {(message: Message) => void} listener
 */
export function on(event, listener) {
  listeners.set(event, [...(listeners.get(event) ?? []), listener]);
}

/** @param {Message} message */
function announce(message) {
  for (const listener of listeners.get(message.event) ?? []) listener(message);
}

export function connect() {
  const url = new URL("link", location.href);
  url.protocol = url.protocol.replace("http", "ws");
  socket = new WebSocket(url);
  socket.binaryType = "arraybuffer";
  socket.onclose = (event) => lose(event.code);
  socket.onmessage = ({ data }) => {
    expectMore();
    if (typeof data === "string") take(JSON.parse(data));
    else takeFrame(data);
  };
  store.news = [];
  expectMore();
}

function expectMore() {
  clearTimeout(watchdog);
  watchdog = setTimeout(() => lose(0), SILENCE_MS);
}

/** @param {number} code */
function lose(code) {
  clearTimeout(watchdog);
  if (socket) {
    socket.onclose = socket.onmessage = null;
    socket.close();
    socket = null;
  }
  for (const { reject } of pending.values()) reject(new Error("the link to the server is lost"));
  pending.clear();
  store.link = code === REPLACED ? "replaced" : "lost";
  announce({ event: "unlinked" });
  redraw();
  if (code !== REPLACED) setTimeout(retry, 1000);
}

async function retry() {
  const session = await get("session").catch(() => null);
  if (!session) setTimeout(retry, 2000);
  else if (session.csrf === store.session?.csrf) connect();
  else location.reload();
}

/** @param {Message} message */
function take(message) {
  switch (message.event) {
    case "done":
      pending.get(message.id)?.resolve(message.result);
      pending.delete(message.id);
      break;
    case "failed":
      pending.get(message.id)?.reject(new Error(message.error.message, { cause: message.error.reason }));
      pending.delete(message.id);
      break;
    case "news":
      store.news = [...message.news.reverse(), ...store.news].slice(0, 200);
      break;
    case "state":
      store.radio = /** @type {any} */ (message);
      if (store.link !== "up") {
        store.link = "up";
        announce({ event: "linked" });
      }
  }
  announce(message);
  redraw();
}

/** @param {ArrayBuffer} data the call's number, the samples, and the talkers */
function takeFrame(data) {
  announce({
    event: "frame",
    call: new DataView(data).getUint32(0, true),
    samples: new Int16Array(data, 4, FRAME_SAMPLES),
    talkers: new TextDecoder().decode(data.slice(4 + 2 * FRAME_SAMPLES)),
  });
}

/**
 * Gives the radio a command, and returns its result.
 * @param {string} name
 * @param {object} [args]
 * @returns {Promise<any>}
 */
export function command(name, args) {
  return new Promise((resolve, reject) => {
    if (socket?.readyState !== WebSocket.OPEN) throw new Error("there is no link to the server");
    pending.set(++serial, { resolve, reject });
    socket.send(JSON.stringify({ ...args, id: serial, command: name }));
  });
}

/** Is command for a button, which shows a failure itself. @param {string} name @param {object} [args] */
export function act(name, args) {
  return command(name, args).catch(complain);
}

/** Sends speech, unless the link is backed up by more than a second of it. @param {Int16Array<ArrayBuffer>} samples */
export function speak(samples) {
  if (socket?.readyState === WebSocket.OPEN && socket.bufferedAmount < 32000) socket.send(samples);
}
