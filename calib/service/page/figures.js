// Numbers and tables as the page shows them.

import { element } from "./common.js";

export function rounded(value) {
  if (typeof value !== "number") return value ?? "–";
  if (value && Math.abs(value) < 1e-3) return value.toExponential(1);
  if (Math.abs(value) >= 1e12) return value.toExponential(2);
  return value.toLocaleString("en", Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

export const twoPlaces = (value) => (value >= 100 ? rounded(value) : value.toFixed(2));
export const interval = (low, high, show = rounded) => (typeof low === "number" && typeof high === "number" ? `${show(low)} to ${show(high)}` : "");
export const withInterval = (middle, low, high, show = rounded) => [typeof middle === "number" ? show(middle) : "–", element("small", {}, interval(low, high, show))];
export const verdictWord = (verdict) => element("span", { className: `status ${verdict}` }, verdict);
export const noteList = (notes) => element("ul", { className: "soft" }, ...notes.map((note) => element("li", {}, note)));

/** A cell is a number, a text, a node, or a list of those. The first `texts` columns are set left. */
export function table(headings, rows, texts = 1) {
  const cells = (tag, row) => row.map((cell, index) => element(tag, { className: index < texts ? "text" : "" }, ...[cell].flat().map(rounded)));
  const head = element("thead", {}, element("tr", {}, ...cells("th", headings)));
  const body = element("tbody", {}, ...rows.map((row) => element("tr", {}, ...cells("td", row))));
  return element("div", { className: "scroll", tabIndex: 0 }, element("table", {}, head, body));
}
