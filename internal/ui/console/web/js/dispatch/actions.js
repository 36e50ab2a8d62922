// The dialogs of a dispatcher.

/** @import {Action} from "../widgets.js" */
/** @import {Channel} from "./channels.js" */
import { h } from "../dom.js";
import { list, nameOf, names, short } from "../format.js";
import { act, command, on } from "../link.js";
import { complain, redraw, store, toast } from "../store.js";
import { check, choice, confirm, field, openForm, openMenu } from "../widgets.js";
import { channels } from "./channels.js";
import { locate } from "./plot.js";
import { units } from "./units.js";

/** @type {Record<string, {label: string, hint: string, place: (to: string[], options: object) => [string, object]}>} */
const kinds = {
  private: { label: "Private call", hint: "One talks at a time.", place: ([target], o) => ["call", { target, ...o }] },
  duplex: { label: "Full-duplex call", hint: "Both talk at once, as on a telephone.", place: ([target], o) => ["call", { target, duplex: true, ...o }] },
  first: { label: "First to answer", hint: "Rings several; the first to answer gets the call.", place: (targets, o) => ["call-first", { targets, ...o }] },
  adhoc: { label: "Ad hoc group call", hint: "Makes a group of several for this one call.", place: (users, o) => ["call-adhoc", { users, ...o }] },
  ambient: { label: "Ambient listening", hint: "Opens their microphone. This is audited, and they are told afterwards.", place: ([user]) => ["listen-to", { user }] },
};

/** A field for users, which offers those on the air. @param {string} label @param {string} [value] @param {string} [hint] */
function usersField(label, value, hint) {
  return [
    field(label, { name: "to", value, required: true, autofocus: true, list: "units" }, hint),
    h("datalist", { id: "units" }, units().map((u) => h("option", { value: short(u.user) }, nameOf(u.user)))),
  ];
}

/** @param {string} [to] */
export function openCallForm(to) {
  let kind = "private";
  const several = () => kind === "first" || kind === "adhoc";
  const onchange = (/** @type {Event} */ e) => {
    kind = /** @type {HTMLSelectElement} */ (e.target).value;
    redraw();
  };
  openForm({
    title: "New call",
    verb: "Call",
    body: () => [
      usersField("To", to, several() ? "Several, with commas between." : undefined),
      choice("Kind", "kind", Object.fromEntries(Object.entries(kinds).map(([name, k]) => [name, k.label])), { onchange }),
      h("small.hint", null, kinds[kind].hint),
      kind !== "ambient" && h("div.columns", null,
        choice("Priority", "level", { normal: "Normal", emergency: "Emergency" }),
        !several() && choice("Answer", "answer", { "": "As their radio is set", ring: "Let it ring", auto_answer: "Automatic", force_answer: "Forced" })),
      kind !== "ambient" && kind !== "adhoc" && check("This is a functional alias", { name: "to_alias" }),
    ],
    submit(form) {
      const targets = list(form.get("to"));
      if (targets.length !== 1 && !several()) throw new Error("name one user, or choose a kind of call for several");
      const options = { level: form.get("level"), to_alias: form.has("to_alias"), [String(form.get("answer") || "ring")]: Boolean(form.get("answer")) };
      place(...kinds[kind].place(targets, options));
    },
  });
}

/** Starts a call, whose tile shows how it goes. @param {string} name @param {object} args */
function place(name, args) {
  command(name, args).catch((error) => error.cause === "ended" || complain(error));
}

/** Gives a command whose success would not show otherwise. @param {string} done @param {string} name @param {object} args */
async function tell(done, name, args) {
  await command(name, args);
  toast(done);
}

/** @param {string} user */
export function openUnitMenu(user) {
  /** @param {string} kind @returns {Action} */
  const call = (kind) => ({ ...kinds[kind], run: () => place(...kinds[kind].place([user], {})) });
  const listen = () => confirm(`Listen to ${nameOf(user)}?`, kinds.ambient.hint, "Listen", call("ambient").run);
  const asked = store.radio.call_backs.some((c) => c.outgoing && c.user === user);
  openMenu(nameOf(user), () => [
    call("private"),
    call("duplex"),
    { label: "Another kind of call…", hint: "Emergency, forced answer, first to answer or ad hoc.", run: () => openCallForm(short(user)) },
    asked
      ? { label: "Withdraw the call-back", hint: "They need no longer call.", run: () => act("cancel-call-back", { user }) }
      : { label: "Ask for a call-back…", hint: "Leave word for them to call.", run: () => openCallBackForm(user) },
    { label: "Have them call…", hint: "Their radio calls you or a group by itself.", run: () => openRemoteCallForm(user) },
    { label: "Change groups…", hint: "Move their radios into or out of a group.", run: () => openAffiliationForm(user) },
    store.admin && { label: "Locate", hint: "Ask their radio where it is now.", run: () => locate(user).catch(complain) },
    { ...kinds.ambient, run: listen, danger: true },
  ]);
}

const groupOptions = () => Object.fromEntries(store.radio.groups.map((g) => [g.id, nameOf(g.id)]));

/** @param {string} user */
function openCallBackForm(user) {
  openForm({
    title: `Ask ${nameOf(user)} to call back`,
    verb: "Ask",
    body: () => choice("Urgency", "urgency", { low: "Low", normal: "Normal", high: "High" }, { value: "normal" }),
    submit: (form) => tell(`${nameOf(user)} has been asked`, "request-call-back", { user, urgency: form.get("urgency") }),
  });
}

/** @param {string} user */
function openRemoteCallForm(user) {
  openForm({
    title: `Have ${nameOf(user)} call`,
    verb: "Start the call",
    body: () => [
      choice("Whom", "target", { "": "This console", ...groupOptions() }),
      h("small.hint", null, "This opens their microphone, and is audited."),
      check("Tell them only afterwards", { name: "silently" }),
    ],
    submit: (form) => command("request-call", { user, target: form.get("target"), silently: form.has("silently") }),
  });
}

/** Takes and gives up the user's own functional aliases. */
export function openAliasForm() {
  const { aliases: before, available_aliases: available } = store.radio;
  openForm({
    title: "Your aliases",
    verb: "Save",
    body: () => [h("small", null, "Calls to an alias reach whoever holds it."), available.map((a) => check(nameOf(a), { name: "alias", value: a, checked: before.includes(a) }))],
    async submit(form) {
      const wanted = form.getAll("alias").map(String);
      const changes = { "deactivate-alias": before.filter((a) => !wanted.includes(a)), "activate-alias": wanted.filter((a) => !before.includes(a)) };
      for (const [name, aliases] of Object.entries(changes)) if (aliases.length > 0) await command(name, { aliases });
    },
  });
}

/** @param {string} user */
function openAffiliationForm(user) {
  openForm({
    title: `Groups of ${nameOf(user)}`,
    verb: "Change",
    body: () => [
      h("div.columns", null, choice("Change", "change", { join: "Join", leave: "Leave", select: "Select" }), choice("Group", "group", groupOptions())),
      check("Ask, and let them decide", { name: "ask" }),
    ],
    submit(form) {
      if (form.get("change") === "select") return tell(`${nameOf(user)} has selected the group`, "select-group", { user, group: form.get("group") });
      const args = { user, [String(form.get("change"))]: [form.get("group")] };
      return form.has("ask") ? tell(`${nameOf(user)} has been asked`, "propose-affiliation", args) : command("impose-affiliation", args);
    },
  });
}

/** @param {string} key */
export function openChannelMenu(key) {
  const find = () => channels().find((c) => c.key === key);
  openMenu(find()?.name ?? "", () => {
    const channel = find();
    return channel ? [...handOverActions(channel), ...callActions(channel), ...emergencyActions(channel)] : [];
  });
}

/** @param {Channel} channel @returns {(Action | false | undefined)[]} */
function handOverActions({ call }) {
  if (call?.kind !== "private") return [];
  /** @param {string} verb @param {string} hint @param {string} name @returns {Action} */
  const towards = (verb, hint, name) => {
    const submit = (/** @type {FormData} */ form) => command(name, { call: call.call, target: list(form.get("to"))[0] });
    return { label: `${verb}…`, hint, run: () => openForm({ title: verb, verb, body: () => usersField("User", "", hint), submit }) };
  };
  if (call.ringing) return [towards("Forward", "Send the caller on to someone else.", "forward")];
  const others = channels().filter((c) => call.on_hold && c.call?.kind === "private" && c.call !== call);
  return [
    ...others.map((c) => ({ label: `Connect to ${c.name}`, hint: "Complete the transfer, and leave both calls.", run: () => act("transfer-to", { call: call.call, consultation: c.call?.call }) })),
    { label: call.on_hold ? "Resume" : "Hold", hint: call.on_hold ? "Go on with the call." : "Stop the speech both ways.", run: () => act("hold", { call: call.call, on: !call.on_hold }) },
    towards("Transfer", "Hand the call to someone else at once.", "transfer"),
    towards("Consult", "Hold the call, and speak to who is to take it over.", "consult"),
  ];
}

/** @param {Channel} channel @returns {(Action | false | undefined)[]} */
function callActions({ group, call, address }) {
  if (!call) {
    return [group?.kind === "prearranged" && { label: "Broadcast", hint: "Start a call in which only you talk, once.", run: () => place("call", { ...address, broadcast: true }) }];
  }
  const args = { call: call.call };
  /** @param {string} title @param {string} name */
  const withUsers = (title, name) => () =>
    openForm({ title, verb: title, body: () => usersField("Users"), submit: (form) => command(name, { ...args, users: list(form.get("to")) }) });
  const who = () => command("participants", args).then((users) => toast(`In the call: ${names(users, 20)}`), complain);
  return [
    Boolean(call.group) && { label: "Who is in the call", hint: "List the participants.", run: who },
    call.kind === "adhoc" && { label: "Add users…", hint: "Invite more to this call.", run: withUsers("Add", "invite") },
    call.kind === "adhoc" && { label: "Remove users…", hint: "Take some out of this call.", run: withUsers("Remove", "remove") },
    Boolean(call.group) && { label: "Clear the queue", hint: "Withdraw every request that waits for the floor.", run: () => act("dequeue", args) },
    group?.kind !== "chat" && { label: call.group ? "Leave the call" : "Hang up", hint: call.group ? "The others can go on." : "End the call.", run: () => act("hangup", args) },
  ];
}

/** @param {Channel} channel @returns {(Action | false | undefined)[]} */
function emergencyActions({ name, group, call, address, level }) {
  /** @param {string} label @param {string} hint @param {() => Promise<unknown>} submit @returns {Action} */
  const grave = (label, hint, submit) => ({ label: `${label}…`, hint, danger: true, run: () => confirm(`${label} in ${name}?`, hint, label, submit) });
  /** @param {string} to */
  const raise = (to) => () => (call ? command("upgrade", { call: call.call, level: to }) : command("call", { ...address, level: to }));
  return [
    group && level === "normal" && grave("Declare imminent peril", "The group's calls go before ordinary ones.", raise("imminent-peril")),
    level !== "emergency" && call?.kind !== "ambient-listening" && grave("Declare an emergency", "The call goes before all others.", raise("emergency")),
    group && grave("Raise an alert", "Every radio in the group is alerted, without a call.", () => command("alert", { group: group.id })),
  ];
}

on("affiliation-proposed", ({ text, change }) => {
  const submit = () => command("change-affiliation", { join: change.affiliate, leave: change.deaffiliate });
  if (!store.dialog) openForm({ title: "Change groups?", verb: "Agree", body: () => h("p", null, text), submit });
});
on("call-missed", ({ text }) => toast(text, true));
