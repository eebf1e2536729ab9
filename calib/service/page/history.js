// The list of earlier fits and batches, and its search.

import { $, api, element, replaceKeepingFocus } from "./common.js";
import { verdictWord } from "./figures.js";

const MOST = 500;
let listed = 15, lastShown;

export const dateOf = (one) => new Date(one.created).toLocaleString([], { dateStyle: "short", timeStyle: "short" });
export const nameOf = (one) => one.name + (one.refit_of ? " (refit)" : "");
export const addressOf = (one) => (one.counts ? `#batch/${one.id}` : `#${one.id}`);
export const sizeOf = (batch) => Object.values(batch.counts).reduce((sum, count) => sum + count, 0);

function row(one) {
  const outcome = one.counts ? `${one.counts.done ?? 0} of ${sizeOf(one)} regions` : verdictWord(one.verdict ?? one.status);
  const link = { href: addressOf(one), ariaCurrent: String(addressOf(one) === location.hash) };
  return element("li", {}, element("a", link, nameOf(one), element("small", {}, outcome, ` · ${dateOf(one)}`)));
}

export async function showHistory() {
  const q = $("search").value, query = new URLSearchParams({ limit: listed, q });
  const [fits, batches] = await Promise.all([api(`fits?${query}`), api(`batches?${query}`)]);
  const items = [...fits.items, ...batches.items].sort((a, b) => b.created.localeCompare(a.created)).slice(0, listed);
  const shown = JSON.stringify([location.hash, q, items.map((one) => [one.id, one.name, one.status, one.counts])]);
  if (q !== $("search").value || shown === lastShown) return;
  lastShown = shown;
  replaceKeepingFocus($("history"), items.length ? items.map(row) : [element("li", { className: "soft" }, q ? "None matches." : "None yet.")]);
  $("more").hidden = items.length >= Math.min(fits.total + batches.total, MOST);
}

export function prepareHistory(refresh) {
  $("search").oninput = refresh;
  $("more").onclick = () => ((listed = Math.min(listed + 50, MOST)), refresh());
  $("to-history").onclick = () => $("search").focus();
}
