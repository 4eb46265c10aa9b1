// The status, and the latest events and pictures.

import { showCamera } from "./camera.js";
import {
  ask, byId, bytes, clock, counted, drawing, element, repeat, rounded, show, showOrHide, time,
  whole,
} from "./common.js";
import { showControl } from "./control.js";
import { showPreviewFailure, updatePreview } from "./view.js";

const STATUS_PAUSE_MS = 1000;
const PREVIEW_PAUSE_MS = 200;
const GALLERY_PAUSE_MS = 2000;
const OLD_FRAME_S = 3;
const PICTURE_NAME = /(\d+)_(....)(..)(..)T(..)(..)(..)Z/;

let status = null;

const lines = (...parts) => parts.filter(Boolean).join("\n");
const causes = (counts) => Object.entries(counts).map(([why, count]) => `${whole(count)} ${why}`);

function showState(state, problem) {
  show("state", state, Boolean(problem));
  showOrHide("problem", problem);
}

function showStatus() {
  const linked = status.link_connected !== null;
  document.body.classList.remove("offline");
  showState(status.pause ? "resting" : status.state, status.problem);
  const resting = status.pause && `The camera is resting: ${status.pause}.`;
  showOrHide("pause", status.paused ? "Paused: no frame is being stored." : resting);
  showOrHide("age", status.frame_age_s > OLD_FRAME_S && `${time(Math.round(status.frame_age_s))} ago`);
  show("route", `${status.source} → ${linked ? "the host" : status.output}`);

  const slow = status.fps > 0 && status.fps < 0.5;
  const deep = status.deep_frames !== null && counted(status.deep_frames, "deep frame");
  const single = (!deep || status.events !== null) && `${whole(status.stored)} stored`;
  show("fps", slow ? `1 in ${time(1 / status.fps)}` : `${rounded(status.fps)} fps`);
  show("fps-note", lines(`${bytes(status.bytes_per_s)}/s`, single, deep));

  show("dropped", whole(status.dropped), status.dropped > 0);
  show("dropped-note", lines(`of ${whole(status.captured)}`, ...causes(status.drops)));
  show("left-out", whole(status.left_out));
  show("left-out-note", lines("on purpose", ...causes(status.left_out_by_cause)));

  const filled = status.queue_bytes / status.queue_limit_bytes;
  const unsent = linked && `${bytes(status.unsent_bytes)} unsent`;
  show("backlog", bytes(status.queue_bytes + (status.unsent_bytes ?? 0)), filled > 0.5);
  show("backlog-note", lines(`queue ${Math.round(100 * filled)}% full`, unsent));

  const hours = status.hours_left;
  const stops = status.when_full === "stop";
  const outcome = linked ? "if the link is down" : stops ? "then stops" : "then deletes oldest";
  show("room", hours === null ? "–" : time(hours * 3600), stops && hours !== null && hours < 1);
  show("room-note", lines(status.room_bytes !== null && bytes(status.room_bytes), outcome));

  if (status.frame) showRate(status.frame);
  showDetails(status.frame);
  showCamera(status);
  showControl(status);
}

function showRate({ bits_per_sample: bits, scheme, step, steps, noise, coarsened }) {
  byId("rate").previousSibling.textContent = `Bits a ${steps.length === 3 ? "sample" : "pixel"}`;
  show("rate", bits.toFixed(2), Boolean(coarsened));
  show("rate-note", lines(
    `step ${scheme === "spacetime" ? "up to " : ""}${rounded(step)}${noise === null ? "" : `, noise ${rounded(noise)}`}`,
    coarsened && "widened by max_bits",
    status.deep_frames !== null && "in a single frame",
  ));
}

function showDetails(frame) {
  const rows = { Running: time(Math.round(status.uptime_s)), Folder: status.output };
  if (frame) {
    rows.Frame = `${frame.width}×${frame.height} ${frame.cfa ?? ""} ${frame.camera}`;
    rows.Quantizer = frame.bits ? `${frame.bits}-bit ${frame.scheme}` : frame.scheme;
    if (frame.bits) rows.Outliers = `${whole(frame.outliers)} kept, ${whole(frame.clipped)} clipped`;
    if (frame.exposure_s !== null) rows.Exposure = time(frame.exposure_s);
    if (frame.gain !== null) rows.Gain = rounded(frame.gain);
    if (frame.lens_position !== null) rows.Focus = `${frame.lens_position.toFixed(2)} dioptres`;
    if (frame.temperature_c !== null) rows.Sensor = `${rounded(frame.temperature_c)} °C`;
  }
  if (status.link_connected !== null) rows.Link = status.link_connected ? "connected" : "down";
  if (!status.changes_allowed) rows.Changes = "off; see page.allow_changes";
  const cell = (tag, textContent) => element(tag, { textContent });
  byId("details").replaceChildren(
    ...Object.entries(rows).flatMap(([name, value]) => [cell("dt", name), cell("dd", value)]),
  );
}

function enlarge({ currentTarget: tile }) {
  byId("enlarged").replaceChildren(...tile.cloneNode(true).children);
  byId("enlarged").hidden = false;
  byId("enlarged").focus();
}

// An event is often faint, so a ring shows where to look.
function ring(spot) {
  const { width, height } = status.frame ?? { width: 1, height: 1 };
  const sheet = drawing("svg", { viewBox: `0 0 ${width} ${height}`, "aria-hidden": true });
  if (spot) sheet.append(drawing("circle", { cx: spot.x, cy: spot.y, r: width / 12 }));
  return sheet;
}

// Each picture is fetched once, and one at a time, so that the preview keeps its turn.
async function showGallery(id, note, items) {
  byId(id).hidden = note === null;
  show(`${id}-note`, note ?? "");
  const gallery = byId(id).querySelector(".gallery");
  const tiles = [];
  for (const { address, caption, spot } of items) {
    let tile = [...gallery.children].find((each) => each.value === address);
    if (!tile) {
      tile = element("button", { value: address, onclick: enlarge });
      tile.append(element("img", { src: address, alt: "" }), ring(spot), element("span"));
      await tile.firstChild.decode().catch(() => tile.firstChild.removeAttribute("src"));
    }
    tile.lastChild.textContent = caption;
    tiles.push(tile);
  }
  if (tiles.length !== gallery.children.length || tiles.some((tile) => !tile.parentNode)) {
    gallery.replaceChildren(...tiles);
  }
}

async function showGalleries() {
  if (!status) return;
  const { events, latest_events: latestEvents, pictures, latest_pictures: latestPictures } = status;
  await showGallery(
    "events",
    events === null ? null : `${whole(events)} so far`,
    latestEvents.map(({ number, kind, timestamp_ns: start, duration_s: seconds, x, y, kept }) => ({
      // The picture grows with the event, and numbers start again with the daemon.
      address: `event.jpg?number=${number}&as-of=${start}-${seconds}`,
      spot: { x, y },
      caption: lines(
        `${clock(start)} ${kind}`,
        `${seconds ? `${time(seconds)} at` : "at"} ${Math.round(x)}, ${Math.round(y)}`,
        !kept && "not kept: over budget",
      ),
    })),
  );
  await showGallery(
    "pictures",
    pictures === null ? null : `${whole(pictures)} so far`,
    latestPictures.map((name) => {
      const [, number, year, month, day, ...hms] = name.match(PICTURE_NAME).map(Number);
      return {
        address: `picture.jpg?${new URLSearchParams({ name })}`,
        caption: `${clock(1e6 * Date.UTC(year, month - 1, day, ...hms))}, no. ${whole(number)}`,
      };
    }),
  );
}

byId("enlarged").addEventListener("click", () => (byId("enlarged").hidden = true));
addEventListener("keydown", ({ key }) => {
  if (key === "Escape") byId("enlarged").hidden = true;
});

repeat(
  STATUS_PAUSE_MS,
  async () => {
    status = await ask("status.json");
    showStatus();
  },
  () => {
    document.body.classList.add("offline");
    showState("no answer", "The camera does not answer: it has stopped, or the network is down.");
  },
);
repeat(PREVIEW_PAUSE_MS, () => updatePreview(status), showPreviewFailure);
repeat(GALLERY_PAUSE_MS, showGalleries);
