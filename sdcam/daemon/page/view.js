// The preview, with its histogram and the figures for focusing.

import { ask, byId, counted, drawing, rounded, show, showOrHide } from "./common.js";

const TREND_LENGTH = 60;
const TAP_ZOOM = 4;

const view = { zoom: 1, x: 0.5, y: 0.5, stretch: 1 };
let region = [0, 0, 1, 1];
let lastJpeg = "";
let lastAddress = "";

const path = (outline, kind = "") => drawing("path", { d: outline, class: kind });

// A figure, its recent values, and the best since the last reset. Null is no reading.
class Gauge {
  constructor(id, better) {
    Object.assign(this, { id, better, values: [], best: null });
  }

  reset() {
    [this.values, this.best] = [[], null];
    this.draw();
  }

  add(value) {
    show(this.id, value?.toFixed(2) ?? "–");
    if (value === null) return;
    this.values = [...this.values.slice(1 - TREND_LENGTH), value];
    this.best = this.better(this.best ?? value, value);
    this.draw();
  }

  draw() {
    const { id, values, best } = this;
    const [bottom, top] = [0.9 * Math.min(...values, best), 1.1 * Math.max(...values, best) || 1];
    const points = values.map((value, place) => {
      const x = (100 * (place + TREND_LENGTH - values.length)) / (TREND_LENGTH - 1);
      return `${x} ${(100 * (top - value)) / (top - bottom)}`;
    });
    byId(`${id}-trend`).replaceChildren(path(points.length ? `M${points.join("L")}` : ""));
    show(`${id}-best`, best?.toFixed(2) ?? "–");
  }
}

const starWidth = new Gauge("width", Math.min);
const sharpness = new Gauge("sharpness", Math.max);

function resetGauges() {
  starWidth.reset();
  sharpness.reset();
}

function showHistogram({ start, bin_width: width, planes, saturated }) {
  const bins = planes[0].shares.length;
  const across = (count) => (100 * (count - start)) / (bins * width);
  const floor = planes[0].window ? 80 : 100;
  const up = (share) => floor * (1 - Math.max(0, 5 + Math.log10(share)) / 5);
  const bar = (share, bin) => `V${up(share)}H${(100 * (bin + 1)) / bins}`;
  const shapes = planes.map(({ colour, shares }) =>
    path(`M0 ${floor}${shares.map(bar).join("")}`, colour),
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

async function showPreview(preview) {
  if (preview.jpeg === lastJpeg) return;
  lastJpeg = preview.jpeg;
  if (String(preview.region) !== String(region)) resetGauges();
  region = preview.region;
  const image = byId("preview");
  image.src = `data:image/jpeg;base64,${preview.jpeg}`;
  await image.decode();
  image.parentElement.style.setProperty("--aspect", image.naturalWidth / image.naturalHeight);
  [image.hidden, byId("waiting").hidden, byId("map").hidden] = [false, true, region[2] === 1];
  const [left, top, width, height] = region.map((share) => `${100 * share}%`);
  Object.assign(byId("map-region").style, { left, top, width, height });
  starWidth.add(preview.star_width);
  show("stars", `${preview.stars ? counted(preview.stars, "star") : "No stars"} found.`);
  sharpness.add(preview.sharpness);
  showHistogram(preview.histogram);
}

export async function updatePreview(status) {
  const address = `preview.json?${new URLSearchParams(view)}`;
  if (!status?.frame || (status.pause && lastJpeg && address === lastAddress)) return;
  await showPreview(await ask(address));
  lastAddress = address;
}

export function showPreviewFailure(error) {
  showOrHide("waiting", `No preview: ${error.message}`);
  lastJpeg = "";
}

function setView(changes) {
  Object.assign(view, changes);
  for (const button of byId("zooms").children) {
    button.setAttribute("aria-pressed", Number(button.value) === view.zoom);
  }
}

for (const button of byId("zooms").children) {
  button.addEventListener("click", () => setView({ zoom: Number(button.value) }));
}
byId("reset").addEventListener("click", resetGauges);
byId("stretch").addEventListener("change", ({ target }) => setView({ stretch: +target.checked }));
byId("preview").addEventListener("click", ({ target, offsetX, offsetY }) => {
  const within = (share) => Math.min(Math.max(share, 0), 1);
  setView({
    x: within(region[0] + (region[2] * offsetX) / target.clientWidth),
    y: within(region[1] + (region[3] * offsetY) / target.clientHeight),
    zoom: view.zoom === 1 ? TAP_ZOOM : view.zoom,
  });
});
