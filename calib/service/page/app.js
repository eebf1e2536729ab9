// Shows what the address names after #: a fit, a batch, or else the form for a new fit.

import { $, api, complain } from "./common.js";
import { prepareHistory, showHistory } from "./history.js";
import { prepareNewFit } from "./new-fit.js";
import { openResult, prepareResult, showResult } from "./result.js";
import { prepareWelcome } from "./welcome.js";

let timer;

function currentPath() {
  const [, batch, id] = location.hash.match(/^#(batch\/)?(.*)/) ?? [];
  return id ? `${batch ? "batches" : "fits"}/${encodeURIComponent(id)}` : "";
}

function showState({ problems, disk }) {
  const texts = Object.values(problems);
  complain("trouble", texts.length ? new Error(`Fits are waiting. ${texts.join(" ")}`) : null);
  const size = (bytes) => (bytes < 1e9 ? `${Math.ceil(bytes / 1e6)} MB` : `${(bytes / 1e9).toLocaleString("en", { maximumFractionDigits: 1 })} GB`);
  $("disk").textContent = `${size(disk.used)} of ${size(disk.limit)} used`;
}

async function refresh() {
  let isBusy = false;
  try {
    const [state] = await Promise.all([api("status"), showHistory(), showResult()]);
    showState(state);
    isBusy = state.queued + state.running > 0;
    $("offline").hidden = true;
  } catch (error) {
    complain("trouble", error.status ? error : null);
    $("offline").hidden = Boolean(error.status);
  }
  clearTimeout(timer);
  timer = setTimeout(refresh, document.hidden ? 15000 : isBusy ? 1000 : 3000);
}

function route(event) {
  const path = currentPath();
  $("new").hidden = Boolean(path);
  $("result").hidden = !path;
  document.title = "calib";
  openResult(path);
  if (event) (scrollTo(0, 0), $(path ? "result" : "new").querySelector("h2").focus());
  refresh();
}

window.onhashchange = route;
document.onvisibilitychange = () => document.hidden || refresh();
// A file that is dropped beside its zone would replace the page.
window.ondragover = window.ondrop = (event) => event.target.type === "file" || event.preventDefault();
prepareHistory(refresh);
prepareWelcome();
prepareNewFit();
prepareResult(refresh);
route();
