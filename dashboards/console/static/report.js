// The evidence report stands outside the console's frame.

document.querySelector("[data-print]").addEventListener("click", () => print());
