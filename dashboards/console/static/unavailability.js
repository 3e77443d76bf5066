// Turns the Madrid time typed in each data-instant input into the instant of the field it names.
// In the hour that October repeats, a period takes in both: it starts in the first and ends in the second.
// An input with data-repeated refuses that hour instead.

const MADRID = new Intl.DateTimeFormat("sv", { timeZone: "Europe/Madrid", dateStyle: "short", timeStyle: "medium" });

document.addEventListener("input", ({ target }) => {
  const name = target.dataset.instant;
  if (!name) return;
  const typed = `${target.value}:00`.slice(0, 19); // with seconds, whether or not it had them
  const candidates = target.value ? ["+02:00", "+01:00"].map((offset) => typed + offset) : [];
  const instants = candidates.filter((each) => MADRID.format(new Date(each)) === typed.replace("T", " "));
  const faults = [target.dataset.skipped, "", target.dataset.repeated ?? ""];
  target.setCustomValidity(candidates.length ? faults[instants.length] : "");
  target.form.elements[name].value = instants.at(name === "end" ? -1 : 0) ?? "";
});
