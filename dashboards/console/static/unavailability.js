// Turns the Madrid time typed in each data-instant input into the instant of the field it names.
// In the hour that October repeats, a period takes in both: it starts in the first and ends in the second.

const MADRID = new Intl.DateTimeFormat("sv", { timeZone: "Europe/Madrid", dateStyle: "short", timeStyle: "short" });

document.addEventListener("input", ({ target }) => {
  const name = target.dataset.instant;
  if (!name) return;
  const candidates = target.value ? ["+02:00", "+01:00"].map((offset) => `${target.value}:00${offset}`) : [];
  const instants = candidates.filter((each) => MADRID.format(new Date(each)) === target.value.replace("T", " "));
  target.setCustomValidity(candidates.length && !instants.length ? target.dataset.skipped : "");
  target.form.elements[name].value = instants.at(name === "end" ? -1 : 0) ?? "";
});
