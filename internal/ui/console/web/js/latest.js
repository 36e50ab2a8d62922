import { redraw } from "./store.js";

/**
 * Returns a function that has something loaded. However often it is called, one load
 * runs at a time, a few a second, and the last begins after the last call.
 * @param {() => Promise<unknown>} load
 * @param {(error: unknown) => void} [failed] by default nothing is said: a lost link shows by itself
 */
export function latestOnly(load, failed = () => {}) {
  let running = false;
  let wanted = false;
  async function run() {
    for (running = true; wanted; ) {
      wanted = false;
      await load().catch(failed);
      redraw();
      await new Promise((resolve) => setTimeout(resolve, 150));
    }
    running = false;
  }
  return () => {
    wanted = true;
    if (!running) void run();
  };
}
