import { h } from "./dom.js";

/** A circle, as a path. @param {number} x @param {number} y @param {number} r */
const ring = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
const speaker = "M4 10v4h3l5 4V6l-5 4z";
const handset = "M5 4h4l1.5 4.5L8 10.5c1 2.5 3 4.5 5.5 5.5l2-2.5L20 15v4l-1 1C11 20 4 13 4 5z";

/** Strokes on a grid of 24. */
const paths = {
  dispatch: "M4 4h7v7H4zM13 4h7v7h-7zM4 13h7v7H4zM13 13h7v7h-7z",
  user: `${ring(12, 8, 3.5)}M5 20c0-7.5 14-7.5 14 0`,
  group: `${ring(9, 9, 3)}M3 19.5c0-6 12-6 12 0M15 6c4 0 4 6 0 6M18 15.5c2 .5 3 2 3 4`,
  tag: `M4 4h8l8 8-8 8-8-8z${ring(8.5, 8.5, 0.5)}`,
  pulse: "M3 12h4l3-7 4 14 3-7h4",
  clock: `${ring(12, 12, 8.5)}M12 7.5V12l3 2`,
  shield: "M12 3.5l7.5 2.5v6c0 4-3 7-7.5 8.5C7.5 19 4.5 16 4.5 12V6zM9 12l2 2 4-4",
  microphone: "M9 6.5a3 3 0 0 1 6 0V11a3 3 0 0 1-6 0zM5.5 11a6.5 6.5 0 0 0 13 0M12 17.5V21",
  loud: `${speaker}M15.5 9.5c1.5 1.5 1.5 3.5 0 5M18.5 7c2.5 3 2.5 7 0 10`,
  quiet: `${speaker}M16 10l4 4M20 10l-4 4`,
  phone: handset,
  more: ring(5.5, 12, 0.75) + ring(12, 12, 0.75) + ring(18.5, 12, 0.75),
  lock: "M6 11h12v9H6zM8.5 11V8a3.5 3.5 0 0 1 7 0v3",
  warning: "M12 4l9 16H3zM12 10v4.5M12 17.25v.25",
  play: "M8 5.5v13L18.5 12z",
  stop: "M7 7h10v10H7z",
  close: "M6 6l12 12M18 6L6 18",
  plus: "M12 5v14M5 12h14",
  search: `${ring(11, 11, 6)}M15.5 15.5L20 20`,
  download: "M12 4v11M7.5 11l4.5 4.5 4.5-4.5M5 20h14",
  upload: "M12 16V5M7.5 9L12 4.5 16.5 9M5 20h14",
  back: "M14.5 6l-6 6 6 6",
  next: "M9.5 6l6 6-6 6",
  theme: `${ring(12, 12, 8)}M12 4v16M12 9l4-4M12 14l7-6M12 19l8-7`,
  exit: "M10 4H5v16h5M15 8l4 4-4 4M19 12H9.5",
  patch: `${ring(6, 6, 2)}${ring(6, 18, 2)}${ring(18, 12, 2)}M8 6c5 0 3 6 8 6M8 18c5 0 3-6 8-6`,
  pin: `M12 21C3 12 6 3.5 12 3.5S21 12 12 21z${ring(12, 10, 2)}`,
};

/** @typedef {keyof typeof paths} Icon */

/** @param {Icon} name */
export function icon(name) {
  return h("svg.icon", { viewBox: "0 0 24 24", "aria-hidden": true }, h("path", { d: paths[name] }));
}
