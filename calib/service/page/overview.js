// A finished fit: Re now, the verdict, and the figures that show whether to believe them.

import { $, element } from "./common.js";
import { interval, rounded, table, twoPlaces, withInterval } from "./figures.js";

const FIGURES = { variants: "The variants", fit: "The data and the fitted model", re: "Re over time", nowcast: "The newest rows, completed" };
const VERDICTS = { ok: "No check found a problem", caution: "Read the findings before you quote this", unreliable: "Do not quote these numbers" };

const card = (title, figure, under, className = "") => element("div", { className: "card" }, title, element("b", { className }, figure), element("span", { className: "soft" }, under));

function cards({ Re, when, trend, has_walk, verdict, estimates, groups, R0_withheld, R0_window }) {
  const basic = estimates.find(({ name }) => name === "R0"), found = [];
  const advantages = verdict === "unreliable" ? [] : estimates.filter(({ name }) => name.startsWith("growth_advantage"));
  for (const { name, q50, least_squares, "q2.5": low, "q97.5": high } of advantages) {
    const range = interval(low, high);
    found.push(card(name.replace("growth_advantage", "Growth advantage").replace("_", " of "), rounded(q50 ?? least_squares), range ? `a day; 95%: ${range}` : "a day"));
  }
  if (Re) {
    const range = interval(Re["q2.5"], Re["q97.5"], twoPlaces);
    found.push(card("Re now", twoPlaces(Re.q50), [when, range && `95%: ${range}`, trend, !has_walk && "from the model’s own course, as transmission was not left free to move"].filter(Boolean).join("; ")));
  } else if (!advantages.length) {
    found.push(card("Re now", "–", verdict === "unreliable" ? "not given, as the fit is unreliable" : R0_withheld === "no-cases" ? "not given, as there is no case" : groups.length ? "by group, below" : "this model gives none"));
  }
  if (basic && !R0_withheld && verdict !== "unreliable") {
    const range = interval(basic["q2.5"], basic["q97.5"]);
    found.push(card("R0", rounded(basic.q50 ?? basic.least_squares), [range && `95%: ${range}`, R0_window].filter(Boolean).join("; ")));
  }
  return [...found, card("Verdict", verdict, VERDICTS[verdict], `status ${verdict}`)];
}

/** What the headline implies, and what it rests on. */
function grounds({ second_line, implied, assumptions }) {
  const sentences = [second_line, implied].filter(Boolean).join(" ");
  const items = assumptions.map(({ title, value, source }) => element("li", {}, `${title}: `, element("b", {}, value), element("span", { className: "soft" }, ` (${source})`)));
  return [sentences && element("p", {}, sentences), items.length && element("ul", { className: "assumptions", ariaLabel: "What this rests on" }, ...items)].filter(Boolean);
}

function findingList({ verdict, findings, rows }) {
  const items = findings.map(({ severity, message }) => element("li", {}, element("b", {}, `${severity[0].toUpperCase()}${severity.slice(1)}: `), message));
  const changed = rows && `Since the fit before: ${rows.added} row(s) added${rows.added_after_window ? `, ${rows.added_after_window} of them after the window and not fitted` : ""}, ${rows.revised} revised, ${rows.removed} removed.`;
  return [changed && element("p", {}, changed), items.length && element("div", { className: `verdict ${verdict}` }, element("ul", {}, ...items))].filter(Boolean);
}

export const estimateCell = (estimate) => (estimate ? withInterval(estimate.q50 ?? estimate.least_squares, estimate["q2.5"], estimate["q97.5"]) : "–");

export function showOverview(overview, path) {
  $("headline").textContent = overview.headline;
  $("grounds").replaceChildren(...grounds(overview));
  $("cards").replaceChildren(...cards(overview));
  $("verdict").replaceChildren(...findingList(overview));
  const figures = Object.entries(FIGURES).filter(([name]) => overview.figures.includes(name)).map(([name, alt]) => {
    const src = `/api/${path}/figures/${name}`;
    return element("a", { href: src, target: "_blank" }, element("img", { src, alt }));
  });
  $("figures").replaceChildren(...figures);
  const ends = (group, name) => withInterval(group[name], group[`${name}_q2.5`], group[`${name}_q97.5`]);
  // Shares and wastewater tell no number of people.
  const ofSize = (...cells) => (overview.groups.some(({ people }) => people !== null) ? cells : []);
  const groups = overview.groups.map((group) => [group.group, ...ofSize(group.people, ends(group, "attack_rate")), ends(group, "Re_latest")]);
  $("group-table").replaceChildren(...(groups.length ? [table(["Group", ...ofSize("People", "Attack rate"), "Its own Re now"], groups)] : []));
  $("estimates").replaceChildren(table(["", "Median and 95% interval"], overview.estimates.map((estimate) => [estimate.name, estimateCell(estimate)])));
  $("overview").hidden = false;
}
