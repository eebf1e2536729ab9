// Text from files and from the server only ever becomes text nodes, never markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function complain(id, error) {
  $(id).hidden = !error;
  $(id).textContent = error?.message ?? "";
}

/** GET, or POST of `fields` as a form. Throws the server's own message. */
export async function api(path, fields) {
  const body = new FormData();
  for (const [name, value] of Object.entries(fields ?? {})) body.append(name, value);
  const response = await fetch(`/api/${path}`, fields && { method: "POST", body });
  const answer = await response.json().catch(() => ({ detail: `The service answered ${response.status}.` }));
  if (!response.ok) throw new Error(typeof answer.detail === "string" ? answer.detail : JSON.stringify(answer.detail));
  return answer;
}
