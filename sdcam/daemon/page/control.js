// Pausing, triggering by hand and leaving marks.

import { byId, clock, post, show, whole } from "./common.js";

let paused = false;
let refusal = "";
let latest = "";

export function showControl(status) {
  byId("control").hidden = !status.changes_allowed;
  ({ paused } = status);
  byId("trigger").hidden = status.events === null;
  latest = status.latest_marks
    .map(({ name, timestamp_ns: time, sequence }) =>
      `${clock(time)} ${name}${sequence === null ? "" : `, sequence ${whole(sequence)}`}`)
    .join("\n");
  draw();
}

function draw() {
  show("toggle", paused ? "Resume" : "Pause");
  byId("toggle").classList.toggle("urgent", paused);
  byId("trigger").disabled = paused;
  show("control-note", refusal || latest, Boolean(refusal));
}

async function send(address, body = {}) {
  try {
    ({ paused } = await post(address, body));
    refusal = "";
  } catch (error) {
    refusal = `Not done: ${error.message}`;
  }
  draw();
}

byId("toggle").addEventListener("click", () => send(paused ? "resume" : "pause"));
byId("trigger").addEventListener("click", () => send("trigger"));
byId("marking").addEventListener("submit", async (event) => {
  event.preventDefault();
  await send("mark", { name: byId("mark-name").value.trim() || "mark" });
  if (!refusal) byId("mark-name").value = "";
});
