// From a file to a queued fit or batch: read it, draft a job, adjust the priors.

import { $, api, element, takeFiles } from "./common.js";
import { addressOf } from "./history.js";
import { plot, showWindow } from "./plot.js";
import { ask } from "./question.js";
import { batchFields, findRegions, forgetFile, prepareReading, readingChoices, regionCount, regionName, regionPeople, regionsDoubt } from "./reading.js";

const [REGIONS, PREVIEW, DRAFT, DONE] = [0, 1, 2, 3];
const wish = (name) => $("wishes").querySelector(`[name="${name}"]`);
let file, series, models, drafted, priors = {}, peopleOf;
// The first step that is out of date. Steps run one after another, and a superseded answer is dropped.
let due = DONE, isWorking = false;

function setBusy(text) {
  $("busy").textContent = text;
  $("start").disabled = $("start-all").disabled = Boolean(text);
  $("drafted").classList.toggle("stale", Boolean(text));
}

async function redo(step) {
  due = Math.min(due, step);
  if (isWorking) return;
  isWorking = true;
  while (due < DONE) {
    const now = due++, isCurrent = () => due > now;
    setBusy(now === DRAFT ? "Drafting the job …" : `Reading ${file.name} …`);
    try {
      await [(still) => findRegions(file, still), preview, draft][now](isCurrent);
    } catch (error) {
      if (!isCurrent()) continue;
      due = DONE;
      ask(now === DRAFT ? "job-question" : "data-question", error);
      $(now === DRAFT ? "drafted" : "series").hidden = true;
    }
  }
  isWorking = false;
  setBusy("");
}

async function preview(isCurrent) {
  const answer = await api("preview", { data: file, choices: JSON.stringify(readingChoices()) });
  if (!isCurrent()) return;
  series = answer;
  ask("data-question", regionsDoubt());
  const names = Object.keys(series.columns), before = wish("column").value;
  wish("column").replaceChildren(...names.map((name) => new Option(name, name)));
  wish("column").value = names.includes(before) ? before : (series.likely[0] ?? names[0]);
  for (const field of ["imported", "tests", "of", "flow"].map(wish)) {
    const chosen = field.value;
    field.replaceChildren(...[...field.options].slice(0, 2), ...names.map((name) => new Option(name, name)));
    field.value = [...names, "none"].includes(chosen) ? chosen : "";
  }
  // One region's population must not pass to the next.
  if (regionPeople() || peopleOf !== regionName()) wish("population").value = regionPeople() ?? "";
  peopleOf = regionName();
  $("notes").textContent = [`${series.times.length} rows, from ${series.times[0]} to ${series.times.at(-1)}.`, ...series.messages].join(" ");
  $("series").hidden = false;
  showSeries();
}

function showSeries() {
  const column = wish("column").value, periods = series.periods[column] ?? [];
  const isUneven = new Set(periods.filter(Boolean)).size > 1;
  const values = series.columns[column].map((value, row) => (!isUneven || value === null ? value : periods[row] && value / periods[row]));
  plot($("plot"), series.times, values, series.dated, (from, to, isFinal) => {
    [wish("from").value, wish("to").value] = [from, to];
    if (isFinal) ((priors = {}), redo(DRAFT));
  });
  showWindow(wish("from").value, wish("to").value);
  const said = wish("counts").value ? `${column}: ${wish("counts").selectedOptions[0].text}, as you said.` : series.understood[column];
  $("understood").replaceChildren(element("b", {}, "Understood: "), said, isUneven ? " Drawn as cases a day." : "");
}

function choices() {
  const filled = [...$("wishes").querySelectorAll("[name]")].filter((field) => field.value.trim());
  const { change = "", ...others } = Object.fromEntries(filled.map((field) => [field.name, field.name === "column" ? field.value : field.value.trim()]));
  return { ...readingChoices(), ...others, changes: change.split(/[\s,;]+/).filter(Boolean), priors };
}

async function draft(isCurrent) {
  const chosen = choices();
  if (!chosen.disease && !chosen.generation_time && !chosen.model) return (ask("job-question"), ($("drafted").hidden = true));
  const answer = await api("draft", { data: file, choices: JSON.stringify(chosen) });
  models ??= await api("models");
  if (!isCurrent()) return;
  drafted = answer;
  ask("job-question");
  $("job").value = drafted.job;
  $("about").textContent = `Model ${drafted.model}: ${models.find(({ name }) => name === drafted.model).description.split("\n")[0]}.`;
  $("draft-notes").replaceChildren(...drafted.messages.map((note) => element("li", {}, note)));
  if (!Object.keys(priors).length) $("priors").replaceChildren(...drafted.parameters.map(priorRow));
  if (!chosen.disease && !chosen.generation_time) $("assumptions").open = true; // the durations are only the model's defaults
  $("new-name").placeholder = usualName(regionName());
  $("start").textContent = regionName() ? `Fit ${regionName()}` : "Fit";
  $("start-all").hidden = $("effort").hidden = $("all-note").hidden = !regionCount();
  if (regionCount()) {
    const people = batchFields().assume_population ? "With no column of populations, a very large one is assumed." : "Each gets its own population.";
    $("all-note").textContent = `All ${regionCount()} regions get this job, with their own first day and, unless you chose otherwise, transmission that moves. ${people}`;
  }
  $("drafted").hidden = false;
}

function priorRow({ name, value, comment }) {
  const input = element("input", { value: value.prior ?? value, ariaLabel: name });
  input.onchange = () => ((priors[name] = input.value), redo(DRAFT));
  return element("tr", {}, element("td", {}, name), element("td", {}, input), element("td", { className: "soft" }, comment));
}

const usualName = (region) => [file.name.replace(/\.[^.]*$/, ""), region].filter(Boolean).join(", ").slice(-$("new-name").maxLength);
const asFile = (job) => new File([job], "job.toml");

async function start(text, submit) {
  setBusy(text);
  try {
    location.hash = addressOf(await submit());
    $("new-name").value = "";
    ask("job-question");
  } catch (error) {
    ask("job-question", error);
    $("job-question").scrollIntoView({ block: "center" });
  }
  if (!isWorking) setBusy("");
}

const submitOne = () => api("fits", { job: asFile($("job").value), data: file, name: $("new-name").value.trim() || usualName(regionName()) });

async function submitAll() {
  let job = $("job").value;
  const fields = batchFields();
  if (job === drafted.job) {
    // What suits the one region, such as a steady rate or chance, must not be put on all.
    const chosen = { ...(wish("chance").value === "true" ? {} : { walk: true, chance: false }), ...choices() };
    if (fields.assume_population) delete chosen.population;
    ({ job } = await api("draft", { data: file, choices: JSON.stringify(chosen) }));
  }
  return api("batches", { job: asFile(job), data: file, ...fields, method: $("method").value, name: $("new-name").value.trim() || usualName("all regions") });
}

function take(chosen) {
  [file, priors, peopleOf] = [chosen, {}, null];
  forgetFile();
  for (const name of ["column", "counts", "event", "imported", "tests", "of", "flow", "limit", "logged", "per", "from", "to", "change"]) wish(name).value = "";
  $("file-name").textContent = file.name;
  $("reading").hidden = false;
  $("welcome").hidden = $("series").hidden = $("drafted").hidden = true;
  redo(REGIONS);
}

function startOver() {
  if (isWorking || location.hash.length > 1) return;
  forgetFile();
  ask("data-question");
  $("file-name").textContent = "Drop a CSV or workbook here";
  $("reading").hidden = $("series").hidden = true;
  $("welcome").hidden = false;
}

export function prepareNewFit() {
  takeFiles($("drop"), take);
  prepareReading(() => ((priors = {}), redo(REGIONS)), () => ((priors = {}), redo(PREVIEW)));
  $("wishes").onchange = ({ target }) => {
    if (target.name === "column") wish("counts").value = wish("per").value = ""; // said of another column
    if (["concentration", "prevalence", "antibodies", "variant"].includes(wish("counts").value)) $("of-signals").open = true;
    priors = {};
    showSeries();
    redo(DRAFT);
  };
  let width;
  new ResizeObserver(([{ contentRect }]) => series && contentRect.width && width !== (width = contentRect.width) && showSeries()).observe($("plot"));
  $("start").onclick = () => start("Checking the job …", submitOne);
  $("start-all").onclick = () => start(`Preparing ${regionCount()} regions …`, submitAll);
  $("to-new").onclick = startOver;
}
