// Changes to exposure, gain and focus.

import { byId, post, rounded, show, time } from "./common.js";

const FOCUS_STEP = 0.1;
const SETTINGS = {
  exposure_s: {
    range: "exposure_range",
    reported: "exposure_s",
    text: (seconds) => (seconds < 1 ? time(seconds) : `${+seconds.toPrecision(4)} s`),
    stepped: (value, way) => value * 2 ** way,
  },
  gain: {
    range: "gain_range",
    reported: "gain",
    text: rounded,
    stepped: (value, way) => value * Math.SQRT2 ** way,
  },
  focus: {
    range: "focus_range",
    reported: "lens_position",
    text: (dioptres) => dioptres.toFixed(2),
    stepped: (value, way) => value + way * FOCUS_STEP,
  },
};
const SWEEPS = {
  sweeping: "Sweeping…",
  focused: "The sweep found focus.",
  failed: "The sweep failed, as it does on stars alone; the lens is where it was.",
};

let camera = null;
let frame = null;
let refusal = "";
let changes = Promise.resolve();

export function showCamera(status) {
  ({ camera, frame } = status);
  draw();
}

function draw() {
  byId("camera").hidden = !camera?.changes_allowed;
  if (byId("camera").hidden) return;
  for (const [name, { range, reported, text }] of Object.entries(SETTINGS)) {
    const [row, now] = [byId(name), frame?.[reported] ?? null];
    const field = row.querySelector("input");
    row.hidden = !camera[range];
    row.querySelector("span").textContent = now === null ? "" : `is ${text(now)}`;
    row.querySelector("[value=auto]")?.setAttribute("aria-pressed", camera[name] === null);
    if (field !== document.activeElement) field.value = camera[name] === null ? "" : text(camera[name]);
  }
  const note = refusal || SWEEPS[camera.sweep] || "Changes last until the daemon stops.";
  show("camera-note", note, Boolean(refusal));
}

// In turn, so that each of several quick taps starts from the one before.
function send(address, body) {
  changes = changes.then(async () => {
    try {
      camera = await post(address, body());
      refusal = "";
    } catch (error) {
      refusal = `Not changed: ${error.message}`;
    }
    draw();
  });
}

for (const [name, { range, reported, stepped }] of Object.entries(SETTINGS)) {
  const step = (way) => {
    const [least, most] = camera[range];
    return Math.min(Math.max(stepped(camera[name] ?? frame?.[reported] ?? least, way), least), most);
  };
  byId(name).addEventListener("change", ({ target }) => {
    const text = target.value.trim() || null;
    target.blur();
    send("camera", () => ({ [name]: text }));
  });
  for (const button of byId(name).querySelectorAll("button")) {
    button.addEventListener("click", () => {
      if (button.value === "sweep") send("autofocus", () => ({}));
      else send("camera", () => ({ [name]: button.value === "auto" ? null : step(+button.value) }));
    });
  }
}
