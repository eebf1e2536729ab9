// The ways to a fit that need no draft: an example, or a job of the user's own.

import { $, api, complain, element, onSubmit } from "./common.js";

function exampleButton({ name, description }) {
  const button = element("button", {}, element("b", {}, name), element("span", { className: "soft" }, description));
  button.onclick = async () => {
    button.disabled = true;
    complain("example-problem");
    await api(`examples/${name}`, {}).then((fit) => (location.hash = fit.id), (error) => complain("example-problem", error));
    button.disabled = false;
  };
  return button;
}

export function prepareWelcome() {
  api("examples").then((all) => $("examples").replaceChildren(...all.map(exampleButton)), (error) => complain("example-problem", error));
  onSubmit($("own-job"), async () => {
    const files = [...$("own-job").querySelectorAll("input")].map((input) => [input.name, input.multiple ? [...input.files] : input.files[0]]);
    location.hash = (await api("fits", Object.fromEntries(files))).id;
    return [];
  });
}
