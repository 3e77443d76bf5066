// A file is sent as the body, so its name goes in a field.

document.addEventListener("change", ({ target }) => {
  if (target.matches("[data-evidence]")) {
    target.form.elements.name.value = target.files[0]?.name.slice(-200) ?? "";
  }
});
