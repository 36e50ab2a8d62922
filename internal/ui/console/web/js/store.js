/** @import {VNode} from "./dom.js" */
/** @import {News, Radio} from "./types.js" */

/** What all views share. Whoever changes it calls redraw. */
export const store = {
  /** @type {{user?: string, csrf?: string} | null} null until the server has said */
  session: null,
  admin: false,
  /** @type {"connecting" | "up" | "lost" | "replaced"} */
  link: "connecting",
  /** @type {Radio} */
  radio: { user: "", on_air: true, groups: [], calls: [], alerts: [], call_backs: [], regroups: [], aliases: [], available_aliases: [] },
  /** @type {News[]} newest first */
  news: [],
  /** @type {{id: number, text: string, trouble: boolean}[]} */
  toasts: [],
  /** @type {{id: number, view: () => VNode} | null} */
  dialog: null,
};

let draw = () => {};
let due = false;
let serial = 0;

/** @param {() => void} painter */
export function drawWith(painter) {
  draw = painter;
}

export function redraw() {
  if (due) return;
  due = true;
  queueMicrotask(() => {
    due = false;
    draw();
  });
}

/** Shows a line for some seconds. @param {string} text */
export function toast(text, trouble = false) {
  const entry = { id: ++serial, text, trouble };
  store.toasts = [...store.toasts.filter((t) => t.text !== text).slice(-2), entry];
  setTimeout(() => {
    store.toasts = store.toasts.filter((t) => t !== entry);
    redraw();
  }, trouble ? 8000 : 4000);
  redraw();
}

/** @param {unknown} error */
export function complain(error) {
  toast(reasonOf(error), true);
}

/** @param {unknown} error */
export function reasonOf(error) {
  const text = error instanceof Error ? error.message : String(error);
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** Opens a dialog in place of any other. @param {() => VNode} view */
export function openDialog(view) {
  store.dialog = { id: ++serial, view };
  redraw();
}

export function closeDialog() {
  document.querySelector("dialog")?.close(); // which gives the focus back
  store.dialog = null;
  redraw();
}
