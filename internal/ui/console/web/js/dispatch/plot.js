// Where the units are, on a plain plot: the page loads no map from elsewhere.

/** @import {Position, Sighting} from "../types.js" */
import { h } from "../dom.js";
import { nameOf } from "../format.js";
import { latestOnly } from "../latest.js";
import { command, on } from "../link.js";
import { redraw, store, toast } from "../store.js";
import { empty } from "../widgets.js";
import { openUnitMenu } from "./actions.js";
import { stateOf } from "./units.js";

const METRES_PER_DEGREE = 111195;
/** The least that the plot spans in metres, its margin in pixels, and the points of a trail. */
const LEAST_SPAN = 400, MARGIN = 36, TRAIL = 12;

/** @type {Map<string, Position[]>} by user, newest first */
let trails = new Map();
let size = { width: 600, height: 300 };

const load = latestOnly(async () => {
  if (!store.admin) return;
  /** @type {Sighting[]} */
  const sightings = await command("sightings");
  const before = trails;
  trails = new Map();
  for (const { user, position: p } of sightings) {
    const trail = before.get(user) ?? [];
    if (p) trails.set(user, trail[0]?.latitude === p.latitude && trail[0].longitude === p.longitude ? trail : [p, ...trail.slice(0, TRAIL)]);
  }
});
on("linked", load);

// Each look-up is logged, so there are few while nothing is shown.
let ticks = 0;
setInterval(() => !document.hidden && document.querySelector(".plot") && ++ticks % (trails.size ? 1 : 10) === 0 && load(), 3000);

/** Asks a user's radios where they are. @param {string} user */
export async function locate(user) {
  /** @type {Sighting[]} */
  const sightings = await command("locate", { user });
  const p = sightings.find((s) => s.position)?.position;
  toast(p ? `${nameOf(user)} is at ${p.latitude.toFixed(5)}, ${p.longitude.toFixed(5)}` : `${nameOf(user)} has no position to give`);
  load();
}

const resized = new ResizeObserver(([{ contentRect: { width, height } }]) => {
  if (width > 0) size = { width, height };
  redraw();
});

export function plotCard() {
  const all = new Map(trails);
  for (const { user, position } of store.radio.alerts) if (position && !all.has(user)) all.set(user, [position]);
  const nothing = store.admin ? "No radio has reported its position." : "The positions of emergency alerts appear here.";
  const mounted = (/** @type {Element} */ element) => {
    resized.disconnect();
    resized.observe(element);
  };
  return h("section.card.positions", { "aria-label": "Positions" },
    h("header", null, h("h2", null, "Positions"), all.size > 0 && h("small", null, "North is up")),
    h("div.plot", { mounted }, all.size === 0 ? empty("pin", nothing) : plot([...all])));
}

/** Returns metres east and north of an origin, also across the date line. @param {Position} origin @param {Position} p */
function offset(origin, p) {
  const east = ((p.longitude - origin.longitude + 540) % 360) - 180;
  return [east * METRES_PER_DEGREE * Math.cos((origin.latitude * Math.PI) / 180), (p.latitude - origin.latitude) * METRES_PER_DEGREE];
}

/** @param {[string, Position[]][]} all */
function plot(all) {
  const { width, height } = size;
  const origin = all[0][1][0];
  const points = all.flatMap(([, trail]) => trail.map((p) => offset(origin, p)));
  const [across, up] = [0, 1].map((axis) => {
    const [low, high] = points.reduce(([a, b], p) => [Math.min(a, p[axis]), Math.max(b, p[axis])], [0, 0]);
    return { middle: (low + high) / 2, span: Math.max(high - low, LEAST_SPAN) };
  });
  const scale = Math.min(Math.max(1, width - 4 * MARGIN) / across.span, Math.max(1, height - 2 * MARGIN) / up.span);
  const place = (/** @type {Position} */ p) => {
    const [east, north] = offset(origin, p);
    return [width / 2 + (east - across.middle) * scale, height / 2 - (north - up.middle) * scale];
  };
  return h("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Where the units are" }, grid(scale),
    all.map(([user, trail]) => {
      const [x, y] = place(trail[0]);
      return h("g.marker", { key: user, class: stateOf(user), onclick: () => openUnitMenu(user) },
        h("polyline", { points: trail.map(place).join(" ") }),
        h("circle.halo", { cx: x, cy: y, r: 13 }), h("circle", { cx: x, cy: y, r: 6 }),
        (all.length <= 40 || stateOf(user)) && h("text", { x, y: y - 16 }, nameOf(user)));
    }));
}

/** Squares of a round length, and a bar that gives it. @param {number} scale pixels to the metre */
function grid(scale) {
  const { width, height } = size;
  const decade = 10 ** Math.floor(Math.log10(48 / scale));
  const metres = decade * ([1, 2, 5].find((n) => n * decade * scale >= 48) ?? 10);
  const step = metres * scale;
  let lines = "";
  for (let x = 16; x < width; x += step) lines += `M${x} 0V${height}`;
  for (let y = height - 16; y > 0; y -= step) lines += `M0 ${y}H${width}`;
  return [
    h("path.grid", { d: lines }),
    h("path.bar", { d: `M16 ${height - 21}v5h${step}v-5` }),
    h("text.legend", { x: 22 + step, y: height - 16 }, metres < 1000 ? `${metres} m` : `${metres / 1000} km`),
  ];
}
