import { h } from "./dom.js";
import { request } from "./http.js";
import { reasonOf, redraw } from "./store.js";
import { field } from "./widgets.js";

let busy = false;
let failure = "";

/** @param {(session: {user: string, csrf: string}) => Promise<void>} enter */
export function loginView(enter) {
  /** @param {SubmitEvent} event */
  async function onsubmit(event) {
    event.preventDefault();
    if (busy) return;
    const form = new FormData(/** @type {HTMLFormElement} */ (event.target));
    [busy, failure] = [true, ""];
    redraw();
    await request("POST", "session", Object.fromEntries(form)).then(enter, (error) => (failure = reasonOf(error)));
    busy = false;
    redraw();
  }
  return h("main.login", null,
    h("form.card", { onsubmit },
      h("img", { src: "icon.svg", alt: "", width: 48, height: 48 }),
      h("h1", null, "Wilco"),
      h("p.lead", null, "Log in to go on the air."),
      field("User", { name: "user", autocomplete: "username", required: true, mounted: (/** @type {HTMLElement} */ input) => input.focus() }),
      field("Password", { name: "password", type: "password", autocomplete: "current-password", required: true }),
      failure && h("p.failure", { role: "alert" }, failure),
      h("button.button.primary", { "aria-busy": busy }, busy ? "Logging in…" : "Log in")));
}
