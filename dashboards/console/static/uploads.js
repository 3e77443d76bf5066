// Sends a file as a dry run and shows the answer. Confirming sends the very same bytes and options.
// It knows no kind or format of file: it shows the totals that have words, and all of `how`.

const PROBLEMS = JSON.parse(document.getElementById("problems").textContent);
const WORDS = JSON.parse(document.getElementById("read-words").textContent);
const FAULTS_SHOWN = 200;
const POLL_MS = 500;
const LOCALE = document.documentElement.lang === "es" ? "es-ES" : "en-GB";
const MADRID = new Intl.DateTimeFormat(LOCALE, { timeZone: "Europe/Madrid", dateStyle: "medium", timeStyle: "long" });

const form = document.getElementById("upload");
const preview = document.getElementById("upload-preview");
const confirmation = document.getElementById("confirm");
let current = null; // the upload that the form holds, once its preview is asked for

form.addEventListener("input", () => {
  current = null;
  preview.hidden = true;
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const upload = (current = read());
  const button = form.querySelector("button");
  button.disabled = preview.hidden = true;
  const outcome = await send(upload, { dry_run: true });
  button.disabled = false;
  if (upload === current) show(outcome);
});

confirmation.addEventListener("click", async () => {
  confirmation.disabled = true;
  const outcome = await send(current);
  if (outcome.problem) return show(outcome);
  const { warnings } = outcome.answer;
  const flash = { tone: warnings.length ? "warn" : "good", text: [form.dataset.done, ...warnings].join(" ") };
  sessionStorage.setItem("flash", JSON.stringify(flash));
  location.reload();
});

function read() {
  const given = [...new FormData(form)].filter(([, value]) => value !== "");
  const { file, target, ...options } = Object.fromEntries(given);
  const route = (!target && form.dataset.routeWithoutTarget) || form.dataset.route;
  const [method, path] = route.replace("{target}", encodeURIComponent(target)).split(" ");
  if (path.endsWith("/meter-readings")) options.filename = file.name.slice(-200);
  return { method, path, options, bytes: file.arrayBuffer() };
}

async function send({ method, path, options, bytes }, more = {}) {
  const body = await bytes.catch(() => null);
  if (!body) return { problem: { code: "file_changed" } };
  const headers = {
    "X-CSRF-Token": document.querySelector("[name=csrf-token]").content,
    "Content-Type": "application/octet-stream",
  };
  const name = path.endsWith("/meter-readings") && crypto.getRandomValues(new Uint32Array(2)).join("-");
  const stop = name ? showProgress(name) : () => {};
  try {
    const query = new URLSearchParams({ ...options, ...more, ...(name && { progress: name }) });
    const response = await fetch(`/api/v1${path}?${query}`, { method, headers, body });
    return { [response.ok ? "answer" : "problem"]: await response.json() };
  } catch {
    return { problem: { code: "no_answer" } };
  } finally {
    stop();
  }
}

// Asks how far an import has got, until the function that it returns is called.
function showProgress(name) {
  const bar = document.createElement("progress");
  const words = element("span");
  const box = element("label", bar, " ", words);
  bar.max = 100;
  let timer = setTimeout(poll, POLL_MS);

  async function poll() {
    const found = await fetch(`/api/v1/imports/${name}`).then((answer) => answer.ok && answer.json()).catch(() => null);
    if (timer === null) return;
    timer = setTimeout(poll, POLL_MS);
    if (!found) return;
    const isKnown = found.percent !== null;
    if (isKnown) bar.value = found.percent;
    else bar.removeAttribute("value");
    words.textContent = WORDS.values[found.stage] + (isKnown ? ` ${found.percent} %` : "");
    if (!box.isConnected) (preview.hidden ? form : confirmation.parentElement).append(box);
  }

  return () => {
    clearTimeout(timer);
    timer = null;
    box.remove();
  };
}

function show({ answer, problem }) {
  const { how = {}, warnings = [], errors = [], changes = [], verdicts_changed: verdicts = [] } = answer ?? problem;
  const faults = answer || errors.length > 1 || errors[0]?.line ? errors : [];
  const known = Object.entries(how).filter(([, value]) => value !== null);
  const totals = WORDS.totals.filter(([name]) => answer?.[name] != null);

  fill("totals", totals.flatMap(([name, label]) => fact(label, total(name, answer[name]))));
  fill("how", known.flatMap(([name, value]) => fact(WORDS.facts[name] ?? name, reading(name, value))));
  fill("warnings", warnings.map((warning) => element("li", warning)));
  fill("faults", faults.slice(0, FAULTS_SHOWN).map(faultRow));
  fill("verdicts", verdicts.slice(0, FAULTS_SHOWN).map(verdictRow));
  fill("changes", changes.slice(0, FAULTS_SHOWN).map(changeRow));
  fill("change-count", [changes.length > FAULTS_SHOWN ? `${FAULTS_SHOWN} / ${changes.length}` : changes.length]);
  fill("count", [faults.length > FAULTS_SHOWN ? `${FAULTS_SHOWN} / ${faults.length}` : faults.length]);
  const parts = { accepted: answer, problem, how: known.length, warnings: warnings.length, faults: faults.length, changes: changes.length, verdicts: verdicts.length };
  for (const part of preview.querySelectorAll("[data-part]")) part.hidden = !parts[part.dataset.part];
  preview.hidden = confirmation.disabled = false;
  preview.focus();
  for (const input of form.elements) input.ariaInvalid = null;
  if (problem) showProblem(problem);
}

function showProblem({ code, detail = "", option }) {
  const box = preview.querySelector("[data-part=problem]");
  box.replaceChildren(element("strong", PROBLEMS[code] ?? PROBLEMS.refused), element("span", detail));
  const asked = form.querySelector("details") && form.elements[option];
  if (!asked) return;
  asked.closest("details").open = true;
  asked.ariaInvalid = "true";
  asked.focus();
}

function total(name, value) {
  if (name === "start" || name === "end") return MADRID.format(new Date(value));
  if (typeof value === "boolean") return WORDS.values[value];
  return (Array.isArray(value) ? value.length : value).toLocaleString(LOCALE);
}

// A column's name is the file's own text, and is never translated.
function reading(name, value) {
  return !name.includes("column") && Object.hasOwn(WORDS.values, value) ? WORDS.values[value] : value;
}

function faultRow({ line, row, field, detail }) {
  return element("tr", ...[line ?? row, field, detail].map((text) => element("td", text ?? "—")));
}

function verdictRow({ order_id, unit, previous_verdict, previous_final, verdict, final, waiting_for }) {
  const said = (name, isFinal) => `${WORDS.verdicts[name]}, ${WORDS.final[Number(isFinal)]}`;
  const waits = final ? "" : ` (${WORDS.waitsFor}: ${waiting_for.map((wait) => WORDS.waits[wait]).join(", ")})`;
  const cells = [order_id, unit, said(previous_verdict, previous_final), said(verdict, final) + waits];
  return element("tr", ...cells.map((text) => element("td", text)));
}

// Fields keep the names that they have as columns.
function changeRow({ code, valid_from, old, new: now }) {
  const text = (value) => (value === null ? "—" : JSON.stringify(value).replaceAll('"', ""));
  const side = (fields) => (fields ? Object.entries(fields).map(([name, value]) => `${name}: ${text(value)}`).join("; ") : "—");
  const from = valid_from ? MADRID.format(new Date(valid_from)) : "—";
  return element("tr", ...[code, from, side(old), side(now)].map((cell) => element("td", cell)));
}

function fact(name, value) {
  return [element("dt", name), element("dd", value)];
}

function fill(name, children) {
  preview.querySelector(`[data-list=${name}]`).replaceChildren(...children);
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}
