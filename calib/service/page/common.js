// Text from files and from the server only ever becomes text nodes, never markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child || child === 0));
  return made;
}

export function shape(tag, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** A link that had the focus passes it to the new one with its address. */
export function replaceKeepingFocus(parent, children) {
  const focused = parent.contains(document.activeElement) && document.activeElement.href;
  parent.replaceChildren(...children);
  [...parent.querySelectorAll("a")].find((link) => link.href === focused)?.focus();
}

export function complain(id, error) {
  $(id).hidden = !error;
  if ($(id).textContent !== (error?.message ?? "")) $(id).textContent = error?.message ?? "";
}

export function formData(fields) {
  const body = new FormData();
  for (const [name, value] of Object.entries(fields)) {
    for (const one of [value].flat()) if (one !== undefined && one !== null) body.append(name, one);
  }
  return body;
}

/** Throws the server's own message, with its `status`, the `fields` that can mend it, and `answers` for the first of them. */
export async function request(path, options) {
  const response = await fetch(`/api/${path}`, options).catch(() => {
    throw new Error("The service did not answer, or the file has changed since you chose it. Try again.");
  });
  if (response.ok) return response;
  const { message, detail, fields = [], answers = [] } = await response.json().catch(() => ({ detail: `The service answered ${response.status}.` }));
  const text = message ?? (Array.isArray(detail) ? detail.map((problem) => `${problem.loc.at(-1)}: ${problem.msg}.`).join(" ") : detail);
  throw Object.assign(new Error(text), { fields, answers, status: response.status });
}

/** GET, or POST of `fields` as a form. */
export const api = async (path, fields) => (await request(path, fields && { method: "POST", body: formData(fields) })).json();

/** Calls `take` with a file that is dropped on `zone`, or chosen in its input, and with any others that came with it. */
export function takeFiles(zone, take) {
  const input = zone.querySelector("input");
  input.onchange = () => {
    const [file, ...others] = input.files;
    input.value = ""; // so that the same file can be chosen again, once it is mended
    if (file) take(file, others);
  };
  zone.ondragover = (event) => (event.preventDefault(), zone.classList.add("over"));
  zone.ondragleave = () => zone.classList.remove("over");
  zone.ondrop = (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    const [file, ...others] = event.dataTransfer.files;
    if (file) take(file, others);
  };
}

/** Runs `work` when the form is sent, and shows the nodes that it returns, or its error, in the form's outcome. */
export function onSubmit(form, work) {
  let latest;
  form.addEventListener("reset", () => ((latest = null), form.querySelector(".outcome").replaceChildren()));
  form.onsubmit = async (event) => {
    event.preventDefault();
    const outcome = form.querySelector(".outcome");
    outcome.replaceChildren(element("p", { className: "busy" }, "Working …"));
    latest = event;
    const shown = await work(event.submitter?.value).catch((error) => [element("p", { className: "problem", role: "alert" }, error.message)]);
    if (latest === event) outcome.replaceChildren(...shown.filter(Boolean));
  };
}
