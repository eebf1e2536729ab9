// One fit or one batch: its state, its downloads, and what can be done to it.

import { prepareAnswers } from "./answers.js";
import { showBatch } from "./batch.js";
import { $, api, complain, element, request, takeFiles } from "./common.js";
import { addressOf, nameOf, sizeOf } from "./history.js";
import { showOverview } from "./overview.js";

// `settled` once all is shown that will ever be.
let view = { path: "" };
const isBatch = () => view.path.startsWith("batches");
const isActive = (record) => record.status === "queued" || record.status === "running";

export function openResult(path) {
  view = { path };
  for (const id of ["overview", "batch", "tools", "bar", "manage", "parent"]) $(id).hidden = true;
  for (const id of ["name", "state", "downloads"]) $(id).replaceChildren();
  for (const form of $("result").querySelectorAll("form")) form.reset();
  for (const part of $("result").querySelectorAll("details")) part.open = false;
  for (const part of $("result").querySelectorAll(".of-fit, [data-field=location]")) part.hidden = isBatch();
  complain("result-problem");
  complain("refit-problem");
  $("newer-name").textContent = invitation();
}

const invitation = () => (isBatch() ? "Drop next week’s file here to refit all regions" : "Drop a newer file here to refit");

function stateOf(record) {
  if (!isBatch()) {
    const texts = { queued: "Waiting for a free worker …", running: `${record.stage} …`, done: "Done.", failed: "The fit failed.", cancelled: "Cancelled." };
    return [texts[record.status], record.progress];
  }
  const { done = 0, failed = 0, cancelled = 0 } = record.counts;
  const counts = [`${done} of ${sizeOf(record)} regions fitted`, failed && `${failed} failed`, cancelled && `${cancelled} cancelled`].filter(Boolean).join(", ");
  return [isActive(record) ? `${counts} …` : `Done: ${counts}.`, (done + failed + cancelled) / sizeOf(record)];
}

function showDownloads(isDone) {
  const own = isBatch() ? { table: "Download the table" } : { report: "Open the report", series: "Download Re by day", archive: "Download the run" };
  const links = Object.entries({ ...(isDone ? own : {}), job: "Download the job" });
  if ($("downloads").children.length === links.length) return;
  $("downloads").replaceChildren(...links.map(([part, text]) => element("a", { className: "button", href: `/api/${view.path}/${part}`, target: part === "report" ? "_blank" : "" }, text)));
}

function showHeading(record) {
  const [state, share] = stateOf(record);
  if ($("name").textContent !== nameOf(record)) $("own-name").value = record.name;
  $("name").textContent = nameOf(record);
  document.title = `${record.name} · calib`;
  if ($("state").textContent !== state) $("state").textContent = state;
  $("bar").hidden = $("cancel").hidden = !isActive(record);
  if (share) $("bar").value = share;
  else $("bar").removeAttribute("value");
  const earlier = record.refit_of && [addressOf({ ...record, id: record.refit_of }), isBatch() ? "The batch before" : "The fit before"];
  const [href, textContent] = record.batch ? [`#batch/${record.batch}`, "All regions"] : earlier || ["#", ""];
  Object.assign($("parent"), { href, textContent, hidden: !textContent });
  $("manage").hidden = false;
  $("delete").hidden = Boolean(record.batch);
  if (record.message) complain("result-problem", record);
  showDownloads(record.status === "done");
}

function showTools(end) {
  $("tools").hidden = false;
  $("refit-window").hidden = !end;
  $("newer-to").value = end ?? "";
}

export async function showResult() {
  const own = view;
  if (!own.path || own.settled) return;
  try {
    const record = await api(own.path);
    if (own !== view || own.settled) return;
    own.settled = !isActive(record);
    showHeading(record);
    if (isBatch()) showBatch(record);
    if (isBatch() && own.settled && record.counts.done) showTools(record.to);
    if (isBatch() || record.status !== "done") return;
    $("state").textContent = "Drawing the figures …";
    const overview = await api(`${own.path}/overview`);
    if (own !== view) return;
    showHeading(record);
    showOverview(overview, own.path);
    showTools(overview.to);
  } catch (error) {
    own.settled = error.status === 404;
    if (!error.status) throw error;
    if (own === view) complain("result-problem", error);
  }
}

async function refit(file, others) {
  const own = view;
  $("newer-name").textContent = `Reading ${file.name} …`;
  complain("refit-problem");
  try {
    const to = $("refit-window").hidden ? null : $("newer-to").value.trim() || null;
    const queued = await api(`${own.path}/refit`, { data: file, files: others, to });
    if (own === view) location.hash = addressOf(queued);
  } catch (error) {
    if (own === view) complain("refit-problem", error);
  }
  $("newer-name").textContent = invitation();
}

export function prepareResult(refresh) {
  const acting = (action) => async (event) => {
    event.preventDefault();
    complain("result-problem");
    await action().catch((error) => complain("result-problem", error));
    refresh();
  };
  $("cancel").onclick = acting(() => api(`${view.path}/cancel`, {}));
  $("manage").onsubmit = acting(async () => {
    const body = JSON.stringify({ name: $("own-name").value });
    showHeading(await (await request(view.path, { method: "PATCH", headers: { "Content-Type": "application/json" }, body })).json());
  });
  $("delete").onclick = acting(async () => {
    if (!confirm(`Delete “${$("name").textContent}” and its results for good?`)) return;
    await request(view.path, { method: "DELETE" });
    location.hash = "";
  });
  takeFiles($("refit-drop"), refit);
  prepareAnswers(() => view.path);
}
