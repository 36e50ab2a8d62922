// The frame of the page: the session, the navigation, and what shows in every view.

/** @import {VNode} from "./dom.js" */
/** @import {Icon} from "./icons.js" */
import { auditPage, callPage, callsPage, recordsPage } from "./admin/calls.js";
import { aliasesPage, groupsPage, usersPage } from "./admin/entries.js";
import { follow } from "./admin/live.js";
import { soundProblem, startSound } from "./audio/sound.js";
import { alarmBanners, sounding } from "./dispatch/alarms.js";
import { channels, selected } from "./dispatch/channels.js";
import { answer } from "./dispatch/tiles.js";
import { dispatchView, talkBar } from "./dispatch/view.js";
import { h, render } from "./dom.js";
import { nameOf } from "./format.js";
import { get, request } from "./http.js";
import { icon } from "./icons.js";
import { act, connect } from "./link.js";
import { loginView } from "./login.js";
import { complain, drawWith, redraw, store } from "./store.js";
import { avatar, button, iconButton } from "./widgets.js";

/** @typedef {{view: () => VNode, show?: (argument: string) => void, hide?: () => void}} Page */

/** @type {Record<string, Page & {title: string, icon?: Icon}>} those with an icon are in the navigation */
const pages = {
  dispatch: { title: "Dispatch", icon: "dispatch", view: dispatchView },
  users: { title: "Users", icon: "user", ...usersPage },
  groups: { title: "Groups", icon: "group", ...groupsPage },
  aliases: { title: "Aliases", icon: "tag", ...aliasesPage },
  calls: { title: "Live calls", icon: "pulse", ...callsPage },
  records: { title: "Call records", icon: "clock", ...recordsPage },
  audit: { title: "Audit log", icon: "shield", ...auditPage },
  call: { title: "Call", ...callPage },
};
let page = pages.dispatch;

function route() {
  const [name, argument = ""] = location.hash.slice(1).split("/");
  page.hide?.();
  page = store.admin && Object.hasOwn(pages, name) ? pages[name] : pages.dispatch;
  page.show?.(argument);
  document.querySelector(`nav a[href="#${CSS.escape(name)}"]`)?.scrollIntoView({ block: "nearest", inline: "center" });
  redraw();
}

/** @param {{user?: string, csrf?: string}} session */
async function enter(session) {
  if (session.user) {
    store.admin = await get("api/rights").then(() => true, () => false);
    for (const gesture of ["pointerup", "keydown"]) addEventListener(gesture, startSound);
    void startSound();
    connect();
    if (store.admin) follow();
  }
  store.session = session;
  route();
}

async function logOut() {
  await request("DELETE", "session").then(() => location.reload(), complain);
}

function switchTheme() {
  const { dataset } = document.documentElement;
  const dark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.setItem("theme", (dataset.theme = dark ? "light" : "dark"));
}

/** @param {string} user */
function rail(user) {
  const onAir = store.link === "up" && store.radio.on_air;
  const links = Object.entries(pages).map(([name, p]) =>
    p.icon && (store.admin || p === pages.dispatch) && [
      name === "users" && h("h2", null, "Administration"),
      h("a", { href: `#${name}`, "aria-current": p === page && "page" || undefined }, icon(p.icon), h("span", null, p.title)),
    ]);
  return h("div.rail", null,
    h("div.brand", null, h("img", { src: "icon.svg", alt: "", width: 28, height: 28 }), "Wilco"),
    h("nav", { class: !store.admin && "lone" }, links),
    h("div.account", null,
      h("span.presence", { class: onAir && "on" }, avatar(user)),
      h("div.two-lines", null, h("strong", null, nameOf(user)), h("small", null, onAir ? "On the air" : "Off the air")),
      iconButton("theme", "Switch between light and dark", switchTheme),
      iconButton("exit", "Log out", logOut)));
}

function notices() {
  /** @param {string} text @param {VNode} [action] */
  const notice = (text, action) => h("div.notice", { role: "status" }, icon("warning"), h("p", null, text), action);
  if (store.link === "replaced") return notice("This console is now open in another window.", button("Use it here", connect));
  if (store.link === "lost") return notice("The link to the server is lost: you hear nothing, and what is shown may be old. Trying again…");
  const chosen = selected();
  const ringing = channels().filter((c) => c.call?.ringing);
  return [
    chosen?.call?.gateway && notice(`${chosen.name} is encrypted only as far as a radio gateway. Beyond it, others may hear.`),
    !store.radio.on_air && notice("The radio is off the air. Trying again…"),
    soundProblem() && notice(soundProblem()),
    store.radio.call_backs.map(({ user, urgency, outgoing }) => !outgoing &&
      notice(`${nameOf(user)} asks to be called back, with ${urgency} urgency.`, button("Call back", () => act("call-back", { user })))),
    ringing.map((c) => notice(`${c.name} is calling.`, button("Answer", () => answer(c)))),
  ];
}

function dialog() {
  const own = store.dialog;
  const onclose = () => {
    if (store.dialog === own) store.dialog = null;
    redraw();
  };
  const mounted = (/** @type {HTMLDialogElement} */ element) => element.showModal();
  return own && h("dialog", { key: own.id, "aria-labelledby": "dialog-title", onclose, mounted }, own.view());
}

/** @param {string} user */
function shell(user) {
  return h("div.shell", null,
    rail(user),
    h("div.stage", null, alarmBanners(), notices(), h("main", { key: page.title, tabindex: -1 }, page.view()), talkBar()),
    h("div.toasts", { role: "status" }, store.toasts.map((t) => h("p.toast", { key: t.id, class: t.trouble && "trouble" }, t.text))),
    dialog());
}

drawWith(() => {
  if (!store.session) return;
  const { user } = store.session;
  document.title = sounding() ? "⚠ EMERGENCY · Wilco" : user ? `${page.title} · Wilco` : "Wilco";
  render(/** @type {Element} */ (document.getElementById("app")), user ? shell(user) : loginView(enter));
});

document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "";
addEventListener("hashchange", route);
setInterval(redraw, 1000); // for what counts time
await enter(await get("session"));
