"use strict";

const STATUS_PAUSE_MS = 1000;
const PREVIEW_PAUSE_MS = 200;
const PATIENCE_MS = 30000;
const TREND_LENGTH = 60;
const TAP_ZOOM = 4;

const byId = (id) => document.getElementById(id);
const view = { zoom: 1, x: 0.5, y: 0.5, stretch: 1 };
let region = [0, 0, 1, 1];
let trend = [];
let best = 0;
let lastJpeg = "";

// Whatever comes from the daemon is set as text, never as markup.
function show(id, text, bad = false) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
  byId(id).classList.toggle("bad", bad);
}

const rounded = (value, digits = 3) =>
  value.toLocaleString("en", { maximumSignificantDigits: digits });
const whole = (value) => value.toLocaleString("en");

function bytes(count) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(count, 1)) / 3));
  return `${rounded(count / 1000 ** power)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

function time(seconds) {
  if (seconds > 0 && seconds < 1) return `${rounded(seconds * 1000)} ms`;
  if (seconds < 120) return `${rounded(seconds)} s`;
  if (seconds < 3600) return `${rounded(seconds / 60, 2)} min`;
  return seconds < 360000 ? `${rounded(seconds / 3600)} h` : `${rounded(seconds / 86400)} days`;
}

function showProblem(state, problem) {
  show("state", state, Boolean(problem));
  show("problem", problem ?? "");
  byId("problem").hidden = !problem;
}

function showStatus(status) {
  const linked = status.link_connected !== null;
  document.body.classList.remove("offline");
  showProblem(status.state, status.problem);
  show("route", `${status.source} → ${linked ? "the host" : status.output}`);

  const slow = status.fps > 0 && status.fps < 0.5;
  show("fps", slow ? `1 in ${time(1 / status.fps)}` : `${rounded(status.fps)} fps`);
  show("fps-note", `${bytes(status.bytes_per_s)}/s\n${whole(status.stored)} stored`);

  const causes = Object.entries(status.drops).map(([cause, count]) => `${whole(count)} ${cause}`);
  show("dropped", whole(status.dropped), status.dropped > 0);
  show("dropped-note", [`of ${whole(status.captured)}`, ...causes].join("\n"));

  const filled = status.queue_bytes / status.queue_limit_bytes;
  const unsent = linked ? `\n${bytes(status.unsent_bytes)} unsent` : "";
  show("backlog", bytes(status.queue_bytes + (status.unsent_bytes ?? 0)), filled > 0.5);
  show("backlog-note", `queue ${Math.round(100 * filled)}% full${unsent}`);

  const hours = status.hours_left;
  const stops = status.when_full === "stop";
  const outcome = linked ? "if the link is down" : stops ? "then stops" : "then deletes oldest";
  show("room", hours === null ? "–" : time(hours * 3600), stops && hours !== null && hours < 1);
  show("room-note", `${status.room_bytes === null ? "" : bytes(status.room_bytes)}\n${outcome}`);

  showDetails(status);
}

function showDetails(status) {
  const frame = status.frame;
  const rows = { Running: time(Math.round(status.uptime_s)) };
  if (frame) {
    rows.Frame = `${frame.width}×${frame.height} ${frame.cfa ?? ""} ${frame.camera}`;
    rows.Quantizer = `${frame.scheme}, ${frame.bits_per_sample.toFixed(2)} bits a pixel`;
    rows.Step = `${rounded(frame.step)}${frame.coarsened ? ", widened by max_bits" : ""}`;
    if (frame.noise !== null) rows.Noise = rounded(frame.noise);
    else rows.Outliers = `${whole(frame.outliers)} kept, ${whole(frame.clipped)} clipped`;
    if (frame.exposure_s !== null) rows.Exposure = time(frame.exposure_s);
    if (frame.gain !== null) rows.Gain = rounded(frame.gain);
    if (frame.temperature_c !== null) rows.Sensor = `${rounded(frame.temperature_c)} °C`;
    if (status.frame_age_s > 2) rows["Last frame"] = `${time(Math.round(status.frame_age_s))} ago`;
  }
  if (status.link_connected !== null) rows.Link = status.link_connected ? "connected" : "down";
  if (status.pictures !== null) rows.Pictures = whole(status.pictures);
  const cell = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  byId("details").replaceChildren(
    ...Object.entries(rows).flatMap(([name, value]) => [cell("dt", name), cell("dd", value)]),
  );
}

function path(outline, kind = "") {
  const element = document.createElementNS(byId("trend").namespaceURI, "path");
  element.setAttribute("d", outline);
  element.setAttribute("class", kind);
  return element;
}

function showHistogram({ start, bin_width: width, planes, saturated }) {
  const bins = planes[0].shares.length;
  const across = (count) => (100 * (count - start)) / (bins * width);
  const up = (share) => 80 - 16 * Math.max(0, 5 + Math.log10(share));
  const shapes = planes.map(({ colour, shares }) =>
    path(`M0 80${shares.map((s, bin) => `V${up(s)}H${(100 * (bin + 1)) / bins}`).join("")}`, colour),
  );
  byId("window").parentElement.hidden = !planes[0].window;
  if (planes[0].window) {
    const lo = Math.min(...planes.map((plane) => plane.window[0]));
    const hi = Math.max(...planes.map((plane) => plane.window[1]));
    shapes.unshift(path(`M${across(lo)} 0H${across(hi)}V80H${across(lo)}`, "band"));
    planes.forEach(({ colour, window: [from, to] }, row) =>
      shapes.push(path(`M${across(from)} ${86 + 4.5 * row}H${across(to)}`, `window ${colour}`)),
    );
    show("window", `${rounded(lo, 5)} to ${rounded(hi, 5)}`);
  }
  byId("histogram").replaceChildren(...shapes);
  show("axis-start", rounded(start, 5));
  show("axis-end", rounded(start + bins * width, 5));
  show("saturated", `${rounded(100 * saturated, 2)}% saturated`, saturated > 0.01);
}

function showSharpness(sharpness) {
  trend = [...trend.slice(1 - TREND_LENGTH), sharpness];
  best = Math.max(best, sharpness);
  const points = trend.map((value, place) => {
    const x = (100 * (place + TREND_LENGTH - trend.length)) / (TREND_LENGTH - 1);
    return `${x} ${100 - (100 * value) / (best || 1)}`;
  });
  byId("trend").replaceChildren(path(`M${points.join("L")}`));
  show("sharpness", sharpness.toFixed(2));
  show("best", best.toFixed(2));
}

async function showPreview(preview) {
  if (preview.jpeg === lastJpeg) return;
  lastJpeg = preview.jpeg;
  if (String(preview.region) !== String(region)) [trend, best] = [[], 0];
  region = preview.region;
  const image = byId("preview");
  image.src = `data:image/jpeg;base64,${preview.jpeg}`;
  await image.decode();
  image.parentElement.style.setProperty("--aspect", image.naturalWidth / image.naturalHeight);
  [image.hidden, byId("waiting").hidden, byId("map").hidden] = [false, true, region[2] === 1];
  const [left, top, width, height] = region.map((share) => `${100 * share}%`);
  Object.assign(byId("map-region").style, { left, top, width, height });
  showSharpness(preview.sharpness);
  showHistogram(preview.histogram);
}

function setView(changes) {
  Object.assign(view, changes);
  for (const button of byId("zooms").children) {
    button.setAttribute("aria-pressed", Number(button.value) === view.zoom);
  }
}

// A hidden tab asks for nothing, so that it costs the camera nothing.
async function poll(address, pauseMs, onReply, onFailure) {
  for (;;) {
    let failed = false;
    try {
      if (!document.hidden) {
        const reply = await fetch(address(), { signal: AbortSignal.timeout(PATIENCE_MS) });
        if (reply.status === 401) location.reload();
        if (!reply.ok) throw new Error(await reply.text());
        await onReply(await reply.json());
      }
    } catch (error) {
      failed = true;
      onFailure(error);
    }
    await new Promise((resume) => setTimeout(resume, failed ? STATUS_PAUSE_MS : pauseMs));
  }
}

for (const button of byId("zooms").children) {
  button.addEventListener("click", () => setView({ zoom: Number(button.value) }));
}
byId("stretch").addEventListener("change", ({ target }) => setView({ stretch: +target.checked }));
byId("preview").addEventListener("click", ({ target, offsetX, offsetY }) => {
  const within = (share) => Math.min(Math.max(share, 0), 1);
  setView({
    x: within(region[0] + (region[2] * offsetX) / target.clientWidth),
    y: within(region[1] + (region[3] * offsetY) / target.clientHeight),
    zoom: view.zoom === 1 ? TAP_ZOOM : view.zoom,
  });
});

poll(() => "status.json", STATUS_PAUSE_MS, showStatus, () => {
  document.body.classList.add("offline");
  showProblem("no answer", "The camera does not answer: it has stopped, or the network is down.");
});
poll(() => `preview.json?${new URLSearchParams(view)}`, PREVIEW_PAUSE_MS, showPreview, (error) => {
  show("waiting", `No preview: ${error.message}`);
  byId("waiting").hidden = false;
  lastJpeg = "";
});
