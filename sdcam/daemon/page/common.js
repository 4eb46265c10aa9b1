// Figures as text, and requests to the daemon.

const DAY_MS = 86400000;
const PATIENCE_MS = 30000;
const RETRY_PAUSE_MS = 1000;

export const byId = (id) => document.getElementById(id);
export const element = (tag, properties) => Object.assign(document.createElement(tag), properties);

export function drawing(tag, attributes) {
  const shape = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  return shape;
}

// Whatever comes from the daemon is set as text, never as markup.
export function show(id, text, bad = false) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
  byId(id).classList.toggle("bad", bad);
}

export function showOrHide(id, text) {
  show(id, text || "");
  byId(id).hidden = !text;
}

export const rounded = (value, digits = 3) =>
  value.toLocaleString("en", { maximumSignificantDigits: digits });
export const whole = (value) => value.toLocaleString("en");
export const counted = (count, thing) => `${whole(count)} ${thing}${count === 1 ? "" : "s"}`;

export function bytes(count) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(count, 1)) / 3));
  return `${rounded(count / 1000 ** power)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function time(seconds) {
  if (seconds > 0 && seconds < 1) return `${rounded(seconds * 1000)} ms`;
  if (seconds < 120) return `${rounded(seconds)} s`;
  if (seconds < 3600) return `${rounded(seconds / 60, 2)} min`;
  return seconds < 360000 ? `${rounded(seconds / 3600)} h` : `${rounded(seconds / 86400)} days`;
}

export function clock(timestampNs) {
  if (timestampNs === null) return "";
  const date = new Date(timestampNs / 1e6);
  return Math.abs(Date.now() - date) < DAY_MS ? date.toLocaleTimeString() : date.toLocaleString();
}

export async function ask(address, options) {
  const reply = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS), ...options });
  if (reply.status === 401) location.reload();
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

export const post = (address, body) => ask(address, {
  method: "POST",
  headers: { "Content-Type": "application/json" },
  body: JSON.stringify(body),
  referrerPolicy: "same-origin", // Or some browsers withhold the origin.
});

// A hidden tab asks for nothing, so that it costs the camera nothing.
export async function repeat(pauseMs, work, onFailure) {
  for (;;) {
    let waitMs = pauseMs;
    try {
      if (!document.hidden) await work();
    } catch (error) {
      waitMs = Math.max(pauseMs, RETRY_PAUSE_MS);
      onFailure?.(error);
    }
    await new Promise((resume) => setTimeout(resume, waitMs));
  }
}
