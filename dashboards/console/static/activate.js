// Keeps a preview true to its form, and the times on offer true to the chosen day.

const form = document.getElementById("plan-form");

form.addEventListener("input", () => {
  document.getElementById("preview")?.classList.add("outdated");
  document.getElementById("outdated")?.removeAttribute("hidden");
  document.querySelector("#preview form.api button")?.setAttribute("disabled", "");
});

// If this fails, the server still refuses a time that the day lacks or repeats.
form.elements.day?.addEventListener("change", async ({ target }) => {
  const day = target.value;
  if (!target.validity.valid || !form.elements.start.options) return;
  const response = await fetch(`/activate?${new URLSearchParams({ day })}`).catch(() => null);
  const page = new DOMParser().parseFromString((await response?.text()) ?? "", "text/html");
  const fresh = page.getElementById("plan-form");
  if (!fresh || target.value !== day) return;
  for (const name of ["start", "end"]) {
    const select = form.elements[name];
    const chosen = select.value;
    select.replaceChildren(...fresh.elements[name].options);
    select.value = chosen;
  }
});
