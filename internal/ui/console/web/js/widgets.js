/** @import {Child, Props} from "./dom.js" */
/** @import {Icon} from "./icons.js" */
/** @import {Level} from "./types.js" */
import { h } from "./dom.js";
import { nameOf, words } from "./format.js";
import { icon } from "./icons.js";
import { closeDialog, openDialog, reasonOf, redraw, store } from "./store.js";

/** @param {string} label @param {() => unknown} onclick @param {Props & {icon?: Icon}} [more] */
export function button(label, onclick, { icon: name, ...props } = {}) {
  return h("button.button", { type: "button", key: label, onclick, ...props }, name && icon(name), h("span", null, label));
}

/** @param {Icon} name @param {string} label @param {() => unknown} onclick @param {Props} [props] */
export function iconButton(name, label, onclick, props) {
  return h("button.icon-button", { type: "button", title: label, "aria-label": label, onclick, ...props }, icon(name));
}

/** @param {string} text @param {"" | "good" | "warn" | "bad" | "info"} [tone] */
export function badge(text, tone = "") {
  return h("span.badge", { class: tone }, text);
}

/** @param {Level} level */
export function levelBadge(level) {
  return level !== "normal" && badge(words(level), level === "emergency" ? "bad" : "warn");
}

/** Initials, in a colour that stays the same for a user. @param {string} id */
export function avatar(id) {
  const parts = nameOf(id).split(/[\s._-]+/).filter(Boolean).map((part) => [...part]);
  const initials = parts.length > 1 ? parts[0][0] + parts[parts.length - 1][0] : (parts[0] ?? []).slice(0, 2).join("");
  const hue = [...id].reduce((sum, c) => (sum * 37 + c.charCodeAt(0)) % 360, 0);
  return h("span.avatar", { style: { "--hue": String(hue) }, "aria-hidden": true }, initials);
}

/** @param {Icon} name @param {string} text */
export function empty(name, text) {
  return h("div.empty", null, icon(name), h("p", null, text));
}

/** @param {string} label @param {string} value @param {(text: string) => void} search */
export function searchBox(label, value, search) {
  const oninput = (/** @type {InputEvent} */ e) => search(/** @type {HTMLInputElement} */ (e.target).value);
  const mounted = (/** @type {HTMLInputElement} */ input) => (input.value = value);
  return h("label.search", null, icon("search"), h("input", { type: "search", placeholder: label, "aria-label": label, oninput, mounted }));
}

/** @param {string} label @param {Props} props @param {string} [hint] */
export function field(label, props, hint) {
  const input = h("input", { autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...props });
  return h("label.field", { key: props.name }, h("span", null, label), input, hint && h("small", null, hint));
}

/** @param {string} label @param {string} name @param {Record<string, string>} options by value @param {Props} [props] */
export function choice(label, name, options, { value, ...props } = {}) {
  const items = Object.entries(options).map(([v, text]) => h("option", { value: v, selected: v === value }, text));
  return h("label.field", { key: name }, h("span", null, label), h("select", { name, ...props }, items));
}

/** @param {string} label @param {Props} props */
export function check(label, props) {
  return h("label.check", { key: `${props.name} ${props.value}` }, h("input", { type: "checkbox", ...props }), h("span", null, label));
}

/** The frame of a dialog. @param {string} title @param {...Child} content */
export function sheet(title, ...content) {
  return h("div.sheet", null, h("header", null, h("h2", { id: "dialog-title" }, title), iconButton("close", "Close", closeDialog)), ...content);
}

/**
 * Opens a dialog that stays, and says why, if what it submits fails.
 * @param {object} form
 * @param {string} form.title
 * @param {string} form.verb on its button
 * @param {() => Child} form.body
 * @param {(data: FormData) => unknown} form.submit
 * @param {boolean} [form.danger]
 * @param {Child} [form.aside] at the start of the buttons
 */
export function openForm({ title, verb, body, submit, danger, aside }) {
  let busy = false;
  let failure = "";
  /** @param {SubmitEvent} event */
  async function onsubmit(event) {
    event.preventDefault();
    if (busy) return;
    const own = store.dialog;
    [busy, failure] = [true, ""];
    redraw();
    try {
      await submit(new FormData(/** @type {HTMLFormElement} */ (event.target)));
      if (store.dialog === own) closeDialog();
    } catch (error) {
      failure = reasonOf(error);
    }
    busy = false;
    redraw();
  }
  openDialog(() =>
    sheet(title, h("form", { onsubmit },
      h("div.body", null, body()),
      failure && h("p.failure", { role: "alert" }, failure),
      h("footer", null, aside, h("span.spacer"), button("Close", closeDialog),
        h("button.button", { class: danger ? "danger" : "primary", "aria-busy": busy }, verb)))));
}

/** Asks before doing what cannot be undone. @param {string} title @param {string} text @param {string} verb @param {() => unknown} submit */
export function confirm(title, text, verb, submit) {
  openForm({ title, verb, submit, danger: true, body: () => h("p", null, text) });
}

/** @typedef {{label: string, hint: string, run: () => unknown, danger?: boolean}} Action */

/** Opens a list of things to do. @param {string} title @param {() => (Action | false | undefined)[]} actions */
export function openMenu(title, actions) {
  /** @param {Action} a */
  const item = (a) => {
    const onclick = () => {
      closeDialog();
      a.run();
    };
    return h("button.action", { type: "button", key: a.label, class: a.danger && "danger", onclick }, h("strong", null, a.label), h("small", null, a.hint));
  };
  openDialog(() => sheet(title, h("div.body.actions", null, actions().map((a) => a && item(a)))));
}
