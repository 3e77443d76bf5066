// Sends each form with data-call to the HTTP interface, and opens dialogs.
//
//   data-call       "POST /orders/7/ack"; a {name} in it is taken from the field of that name
//   data-body       JSON that the fields are added to
//   data-key        an Idempotency-Key
//   data-then       where to go afterwards, with {id} and the like from the answer; or "stay", to
//                   put the answer's fields in the elements with data-result. By default, reload
//   data-done       what to say afterwards; {verdicts_changed} lists the answer's orders
//   data-reload-on  a problem's code, on which the page is shown again with that problem
//
// A field's data-kind converts it; a name with dots nests it; an empty one is left out. A file is
// sent as the body, with the other fields in the query. The form then gets a "relevo:done" event
// with the answer, and a listener that cancels it takes over. Amounts in euros are shown as they
// were read, and sent only when the form is submitted again with the same ones.

import { readEuros, writeEuros } from "./amounts.js";

const PROBLEMS = JSON.parse(document.getElementById("problems").textContent);
const KINDS = {
  text: (text) => text,
  number: Number,
  mw: (text) => Math.round(Number(text) * 1e6) / 1e3,
  euros: readEuros,
  json: JSON.parse,
  list: (text) => text.split(/[\s,;]+/).filter(Boolean),
};

export function startForms() {
  showFlash();
  document.addEventListener("click", (event) => {
    const { target, detail: clicks } = event;
    const confirms = target.closest("form[data-shown-amounts] button");
    if (confirms && clicks > 1) event.preventDefault(); // a double click has read nothing
    const opener = target.closest("[data-opens]");
    if (opener) openDialog(opener.nextElementSibling);
    target.closest("[data-close]")?.closest("dialog").close();
    if (target.closest("[data-print]")) print();
  });
  document.addEventListener("submit", (event) => {
    if (!event.target.dataset.call) return;
    event.preventDefault();
    submit(event.target, event.submitter);
  });
}

// A copy, so that what was read is what is sent, whatever the page learns meanwhile.
function openDialog(template) {
  const dialog = document.importNode(template.content, true).querySelector("dialog");
  dialog.addEventListener("close", () => {
    dialog.remove();
    if (dialog.dataset.changed) location.reload();
  });
  document.body.append(dialog);
  dialog.showModal();
}

async function submit(form, submitter) {
  if (form.ariaBusy === "true") return;
  const box = form.querySelector("[data-problem]");
  if (!areAmountsConfirmed(form, box)) return;
  form.ariaBusy = "true";
  box.hidden = true;
  const { answer, problem } = await send(form, submitter);
  if (!problem) return finish(form, answer);
  if (problem.code === form.dataset.reloadOn) return leave(null, "warn", PROBLEMS[problem.code]);
  showProblem(box, problem);
  form.ariaBusy = "false";
}

function areAmountsConfirmed(form, box) {
  const amounts = [...form.querySelectorAll("[data-kind=euros]")].map((i) => readEuros(i.value));
  const wasShown = (form.dataset.shownAmounts ?? "") === amounts.join();
  if (amounts.includes(null)) showProblem(box, { code: "amount_unclear" });
  else if (wasShown) return true;
  else showProblem(box, { code: "amount_to_confirm", detail: amounts.map(writeEuros).join(" · ") }, "info");
  form.dataset.shownAmounts = amounts.join();
  return false;
}

async function send(form, submitter) {
  try {
    const response = await fetch(...request(form, submitter));
    const answer = response.status === 204 ? {} : await response.json();
    return response.ok ? { answer } : { problem: answer };
  } catch {
    return { problem: { code: "no_answer" } };
  }
}

function request(form, submitter) {
  const fields = read(form, submitter);
  const [method, pattern] = form.dataset.call.split(" ");
  let url = `/api/v1${pattern}`.replace(/\{(\w+)\}/g, (_, name) => {
    const value = fields[name];
    delete fields[name];
    return encodeURIComponent(value);
  });
  const headers = { "X-CSRF-Token": document.querySelector("[name=csrf-token]").content };
  if (form.dataset.key) headers["Idempotency-Key"] = form.dataset.key;
  const file = form.querySelector("[type=file]")?.files[0];
  if (file) url += `?${new URLSearchParams(fields)}`;
  headers["Content-Type"] = file ? "application/octet-stream" : "application/json";
  return [url, { method, headers, body: file ?? JSON.stringify(fields) }];
}

function read(form, submitter) {
  const fields = JSON.parse(form.dataset.body ?? "{}");
  for (const input of form.elements) {
    const isUnused = input.matches("[type=file], [type=radio]:not(:checked), :disabled");
    if (!input.name || isUnused || (input.matches("button") && input !== submitter)) continue;
    if (input.value === "") continue;
    const path = input.name.split(".");
    const parent = path.slice(0, -1).reduce((outer, name) => (outer[name] ??= {}), fields);
    parent[path.at(-1)] =
      input.type === "checkbox" ? input.checked : KINDS[input.dataset.kind ?? "text"](input.value);
  }
  return fields;
}

function finish(form, answer) {
  const done = new CustomEvent("relevo:done", { detail: answer, bubbles: true, cancelable: true });
  const { then, done: message } = form.dataset;
  if (!form.dispatchEvent(done)) {
    form.ariaBusy = "false";
  } else if (then === "stay") {
    for (const output of form.querySelectorAll("[data-result]")) {
      output.textContent = answer[output.dataset.result];
      output.closest("[hidden]")?.removeAttribute("hidden");
    }
    form.querySelector(".buttons button").hidden = true;
    form.closest("dialog")?.setAttribute("data-changed", "true");
  } else {
    const warnings = answer.warnings ?? [];
    const url = then?.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(answer[name]));
    const orders = answer.verdicts_changed?.map((change) => change.order_id).join(", ") || "—";
    const said = message?.replace("{verdicts_changed}", orders);
    leave(url, warnings.length ? "warn" : "good", [said, ...warnings].join(" ").trim());
  }
}

function leave(url, tone, text) {
  if (text) sessionStorage.setItem("flash", JSON.stringify({ tone, text }));
  if (url) location.assign(url);
  else location.reload();
}

function showFlash() {
  const flash = JSON.parse(sessionStorage.getItem("flash"));
  sessionStorage.removeItem("flash");
  if (!flash) return;
  const shown = { className: `notice ${flash.tone}`, textContent: flash.text, hidden: false };
  Object.assign(document.getElementById("flash"), shown);
}

function showProblem(box, { code, detail, errors = [] }, tone = "bad") {
  box.className = `notice ${tone}`;
  const line = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const faults = errors.length > 1 ? errors.slice(0, 20) : [];
  box.replaceChildren(
    line("strong", PROBLEMS[code] ?? PROBLEMS.refused),
    line("span", detail ?? ""),
    ...faults.map((f) => line("small", [f.line ?? f.row, f.field, f.detail].filter(Boolean).join(": "))),
  );
  box.hidden = false;
}
