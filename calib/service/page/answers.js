// What can be asked of a result: a forecast, a scenario, a comparison.

import { $, api, element, formData, onSubmit, request } from "./common.js";
import { noteList, table, twoPlaces, verdictWord, withInterval } from "./figures.js";
import { dateOf, nameOf } from "./history.js";
import { estimateCell } from "./overview.js";

const MOST_ROWS = 400;
const filled = (form, names) => names.map((name) => [name, form.elements[name].value.trim()]).filter(([, value]) => value);

async function download(path, name, options) {
  const href = URL.createObjectURL(await (await request(path, options)).blob());
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
  return [element("p", { className: "soft" }, `Downloaded ${name}.`)];
}

async function forecast(path, wanted) {
  const form = $("forecast"), query = new URLSearchParams(filled(form, ["days", "weekly"]));
  if (wanted === "csv") return download(`${path}/forecast?${query}&format=csv`, "forecast.csv");
  if (wanted === "hub") {
    const [hub] = form.elements.hub.files, forHub = new URLSearchParams(filled(form, ["target", "location", "reference_date"]));
    return download(`${path}/forecast?${query}&${forHub}&format=csv&hubverse=true`, "hub-forecast.csv", hub && { method: "POST", body: formData({ hub }) });
  }
  const { figure, table: rows, notes } = await api(`${path}/forecast?${query}`);
  const labels = ["region", "series", "group", rows[0]?.date ? "date" : "t"].filter((name) => rows[0]?.[name] !== undefined);
  const hasShares = rows.some((row) => row.out_of);
  const ofShare = (row) => (hasShares ? [row.out_of, withInterval(row.expected, row["expected_q2.5"], row["expected_q97.5"])] : []);
  const cells = rows.map((row) => [...labels.map((name) => String(row[name])), withInterval(row.q50, row["q2.5"], row["q97.5"]), ...ofShare(row)]);
  const headings = [...labels, "Median and 95% interval", ...(hasShares ? ["Out of", "Expected"] : [])];
  return [element("img", { src: figure, alt: "The forecast" }), rows.length <= MOST_ROWS && table(headings, cells, labels.length), noteList(notes)];
}

async function scenario(path, wanted) {
  const form = $("scenario"), names = ["changed", "days", "since", ...(form.elements.observed.value ? ["observed", "observed_from"] : [])];
  const query = new URLSearchParams([...filled(form, names), ["reduction", form.elements.percent.value / 100]]);
  if (wanted === "csv") return download(`${path}/scenario?${query}&format=csv`, "scenario.csv");
  const { figure, table: rows, notes } = await api(`${path}/scenario?${query}`);
  const cell = (row, name) => withInterval(row[name], row[`${name}_q2.5`], row[`${name}_q97.5`]);
  const cells = rows.map((row) => [row.scenario, row.quantity, cell(row, "value"), cell(row, "averted")]);
  return [element("img", { src: figure, alt: "The course with and without the change" }), table(["Scenario", "", "Median and 95% interval", "Averted"], cells, 2), noteList(notes)];
}

/** Each list keeps its first entry, which suits any fit. */
async function offerChoices(currentPath) {
  const path = currentPath(), { changed, observed } = $("scenario").elements;
  const choices = await api(`${path}/scenario/choices`);
  if (path !== currentPath()) return;
  for (const [list, names] of [[changed, choices.inputs], [observed, choices.observed]]) {
    list.replaceChildren(list.options[0], ...names.map((name) => new Option(name, name, false, name === list.value)));
  }
  showChoices();
}

function showChoices() {
  const { changed, since, observed, observed_from } = $("scenario").elements;
  since.placeholder = changed.selectedIndex ? "the start" : "the last fitted day";
  observed_from.disabled = !observed.value;
}

/** Of an input, the usual question is what the fitted days would have been without it. */
function chooseChange() {
  const { changed, percent, days, observed } = $("scenario").elements;
  [percent.value, days.value] = changed.selectedIndex ? [100, 0] : [percent.defaultValue, days.defaultValue];
  if (changed.selectedIndex && !observed.value) observed.selectedIndex = 1;
  showChoices();
}

async function compare(path) {
  const { fits, ranking, notes } = await api(`${path}/compare/${$("compare").elements.other.value}`);
  const row = (name, cell) => [name, ...fits.map(cell)];
  const rows = [
    row("Model", (fit) => fit.model),
    row("Verdict", (fit) => verdictWord(fit.verdict)),
    row("Fitted to", (fit) => fit.when),
    row("Re then", ({ Re }) => (Re ? withInterval(Re.q50, Re["q2.5"], Re["q97.5"], twoPlaces) : "–")),
    ...[...new Set(fits.flatMap((fit) => fit.estimates.map(({ name }) => name)))].map((name) => row(name, (fit) => estimateCell(fit.estimates.find((estimate) => estimate.name === name)))),
  ];
  const ranked = ranking && [element("p", {}, "By how well each predicts the data, the better first:"), table(Object.keys(ranking[0]), ranking.map(Object.values))];
  return [table(["", ...fits.map((fit) => fit.name)], rows), ...(ranked || []), noteList(notes)];
}

async function offerOthers(path) {
  const [{ items }, own] = await Promise.all([api("fits?limit=500"), api(path)]);
  const others = items.filter((fit) => fit.status === "done" && fit.id !== own.id);
  const options = others.map((fit) => new Option(`${nameOf(fit)} · ${dateOf(fit)}`, fit.id, false, fit.id === own.refit_of));
  if (own.batch && own.refit_of) options.unshift(new Option("this region in the batch before", own.refit_of));
  $("compare").elements.other.replaceChildren(...(options.length ? options : [new Option("there is no other finished fit", "")]));
}

export function prepareAnswers(currentPath) {
  onSubmit($("forecast"), (wanted) => forecast(currentPath(), wanted));
  onSubmit($("scenario"), (wanted) => scenario(currentPath(), wanted));
  onSubmit($("compare"), () => compare(currentPath()));
  $("scenario-tool").ontoggle = () => $("scenario-tool").open && offerChoices(currentPath);
  $("scenario").elements.changed.onchange = chooseChange;
  $("scenario").elements.observed.onchange = showChoices;
  $("compare-tool").ontoggle = () => $("compare-tool").open && offerOthers(currentPath());
}
