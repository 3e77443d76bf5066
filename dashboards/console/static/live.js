// Keeps each element with an id and data-live up to date, by fetching the page again.
// Those marked data-live="along" change with the rest, but do not make a page live.

const EVERY_MS = 2000;
const PATIENCE_MS = 6000;
const REFRESH = { "Relevo-Refresh": "1" }; // it may share a reading that is a moment old
const FOCUSABLE = "a[href], button, summary, input, select";

const served = new Map();
let updatedAt = clockText(document);

export function startLive() {
  if (document.querySelector('[data-live=""]')) setTimeout(tick, EVERY_MS);
}

async function tick() {
  const ended = (await refresh()) === "logged-out";
  if (!ended) setTimeout(tick, EVERY_MS);
}

async function refresh() {
  let fault = "offline";
  try {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const response = await fetch(location.href, { signal, redirect: "manual", headers: REFRESH });
    if (response.type === "opaqueredirect") {
      fault = "logged-out";
    } else if (response.ok) {
      update(new DOMParser().parseFromString(await response.text(), "text/html"));
      fault = null;
    }
  } catch {
    // Shown below.
  }
  for (const id of ["offline", "logged-out"]) document.getElementById(id).hidden = id !== fault;
  document.querySelector("[data-since]").textContent = updatedAt;
  document.body.classList.toggle("stale", fault !== null);
  document.dispatchEvent(new CustomEvent("relevo:refreshed", { detail: { fault } }));
  return fault;
}

function update(page) {
  updatedAt = clockText(page);
  document.title = page.title;
  for (const region of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(region.id);
    if (!fresh || fresh.innerHTML === (served.get(region.id) ?? region.innerHTML)) continue;
    if (isInUse(region)) continue;
    served.set(region.id, fresh.innerHTML);
    replace(region, fresh);
  }
}

// A click is lost if its button is replaced between the press and the release.
function isInUse(region) {
  if (region.querySelector(":is(a, button):active")) return true;
  return region.contains(document.activeElement) && document.activeElement.matches("input, select");
}

// Keyboard focus, open details and scrolling survive the change.
function replace(region, fresh) {
  const focused = region.contains(document.activeElement) ? document.activeElement : null;
  const opened = [...region.querySelectorAll("details[id]")].map((each) => [each.id, each.open]);
  const scrolls = [...region.querySelectorAll(".scroll")].map((e) => [e.scrollLeft, e.scrollTop]);
  region.className = fresh.className;
  region.replaceChildren(...fresh.childNodes);
  for (const [id, open] of opened) document.getElementById(id)?.toggleAttribute("open", open);
  region.querySelectorAll(".scroll").forEach((each, n) => each.scrollTo(...(scrolls[n] ?? [0, 0])));
  if (focused) {
    const same = (other) => identity(other) === identity(focused);
    [...region.querySelectorAll(FOCUSABLE)].find(same)?.focus({ preventScroll: true });
  }
}

// A button is known by its call too, so that focus never moves to another order's.
function identity(element) {
  const call = element.nextElementSibling?.content?.querySelector("form")?.dataset.call;
  return [element.tagName, element.getAttribute("href") ?? element.textContent, call].join();
}

function clockText(page) {
  return page.querySelector("#clock time")?.textContent ?? new Date().toLocaleTimeString();
}
