// The table of a batch's regions, which a click on a heading sorts.

import { $, element, replaceKeepingFocus, shape } from "./common.js";
import { interval, twoPlaces, verdictWord } from "./figures.js";

const [WIDTH, HEIGHT] = [120, 34];
const KEYS = {
  region: (row) => row.region,
  Re: (row) => row.Re?.q50,
  trend: (row) => row.chance_growing,
  verdict: (row) => ["ok", "caution", "unreliable", "failed"].indexOf(row.verdict ?? row.status),
  change: (row) => row.Re_change,
};
let rows = [], order = { key: "Re", sign: -1 }, lastShown;

const signed = (value) => (Math.abs(value) < 0.005 ? "±" : value < 0 ? "−" : "+") + twoPlaces(Math.abs(value));

/** The median with its 95% band. Re is drawn around a line at 1, on a scale of ratios. */
function spark(curve, label, isRatio) {
  if (!curve || curve.t.length < 2) return "";
  const scaled = (value) => (isRatio ? Math.log(Math.max(value, 0.05)) : value);
  const [low, high] = ["q2.5", "q97.5"].map((end) => curve[end].map((value, index) => value ?? curve.q50[index]));
  const top = isRatio ? Math.max(0.4, ...curve.q50.map((value) => Math.abs(scaled(value)))) * 1.25 : Math.max(...curve.q50, 1e-9) * 1.25;
  const bottom = isRatio ? -top : 0, y = (value) => HEIGHT * (1 - (scaled(value) - bottom) / (top - bottom));
  const points = (values) => values.map((value, index) => `${(WIDTH * (curve.t[index] - curve.t[0])) / (curve.t.at(-1) - curve.t[0])},${y(value)}`);
  const svg = shape("svg", { class: "spark", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${label}, from ${curve.q50[0]} to ${curve.q50.at(-1)}` });
  if (isRatio) svg.append(shape("line", { x2: WIDTH, y1: y(1), y2: y(1) }));
  svg.append(shape("polygon", { points: [...points(low), ...points(high).reverse()].join(" ") }), shape("polyline", { points: points(curve.q50).join(" ") }));
  return svg;
}

function regionRow(row, usualDay) {
  const cell = (className, ...children) => element("td", { className }, ...children), small = (text) => element("small", {}, text);
  const name = cell("text", element("a", { href: `#${row.fit}` }, row.region), row.when && row.when !== usualDay && small(`to ${row.when}`));
  if (row.status !== "done") return element("tr", {}, name, element("td", { className: "text soft", colSpan: 6 }, verdictWord(row.status), row.message && ` ${row.message}`));
  const moved = row.Re_change !== null && `Re ${signed(row.Re_change)}, from ${twoPlaces(row.earlier.Re.q50)}`;
  return element(
    "tr", {}, name,
    cell("", element("b", {}, row.Re ? twoPlaces(row.Re.q50) : "–"), row.Re && small(interval(row.Re["q2.5"], row.Re["q97.5"], twoPlaces))),
    cell(`text ${row.direction ?? ""}`, row.trend ?? "–", row.Re && !row.has_walk && row.direction !== "quiet" && small("if transmission is steady")),
    cell("text", verdictWord(row.verdict), small(row.findings.join(", "))),
    cell("text", spark(row.chart?.Re, "Re", true)),
    cell("text wide", spark(row.chart?.infections, "The course of infections", false)),
    cell("text since", moved, small(row.changes.join("; "))),
  );
}

const lastDay = () => rows.map((row) => row.when).filter(Boolean).sort((a, b) => a.localeCompare(b, [], { numeric: true })).at(-1);

function showRows() {
  const valueOf = KEYS[order.key], lacks = (row) => Number(valueOf(row) === null || valueOf(row) === undefined);
  const compared = (a, b) => (order.key === "region" ? a.localeCompare(b, [], { numeric: true }) : a - b || 0);
  const sorted = [...rows].sort((a, b) => lacks(a) - lacks(b) || order.sign * compared(valueOf(a), valueOf(b))), day = lastDay();
  replaceKeepingFocus($("region-table").tBodies[0], sorted.map((row) => regionRow(row, day)));
  for (const heading of $("region-table").querySelectorAll("[data-key]")) {
    const { key } = heading.dataset;
    heading.ariaSort = key === order.key ? (order.sign > 0 ? "ascending" : "descending") : null;
    heading.firstChild.onclick = () => ((order = { key, sign: key === order.key ? -order.sign : key === "region" ? 1 : -1 }), showRows());
  }
}

function summary() {
  const count = (direction) => rows.filter((row) => row.direction === direction).length;
  const lacking = rows.filter((row) => !row.direction).length;
  const turned = rows.filter((row) => row.earlier && row.direction === "growing" && row.earlier.direction !== "growing").map((row) => row.region);
  const named = turned.slice(0, 8).join(", ") + (turned.length > 8 ? ` and ${turned.length - 8} more` : "");
  return `Up to ${lastDay()}: ${count("growing")} growing, ${count("shrinking")} shrinking, ${count("unclear")} unclear${count("quiet") ? `, ${count("quiet")} without recent cases` : ""}${lacking ? `, ${lacking} with no estimate` : ""}.${named && ` Newly growing: ${named}.`}`;
}

export function showBatch(batch) {
  const shown = JSON.stringify([batch.id, batch.counts]);
  $("batch").hidden = false;
  if (shown === lastShown) return;
  [rows, lastShown] = [batch.regions, shown];
  $("region-table").classList.toggle("refit", Boolean(batch.refit_of));
  $("batch-summary").textContent = batch.status === "done" && lastDay() ? summary() : "";
  $("batch-notes").textContent = ["Re is a median with its 95% interval, and the dashed line is Re = 1. Each chart has its own scale.", ...batch.notes].join(" ");
  showRows();
}
