// Amounts in euros, read as the page writes them: 5.100,00 in Spanish, and 5,100.00 in English.

const [GROUP, POINT] = document.documentElement.lang === "es" ? ".," : ",.";
const WRITTEN = new RegExp(`^([1-9]\\d{0,2}(?:[${GROUP}]\\d{3})+|\\d+)(?:[${POINT}](\\d{1,2}))?$`);

// Gives "5100.00", or null for what could be read in another way, or in none.
export function readEuros(text) {
  const [, whole, cents = ""] = WRITTEN.exec(text.replace(/[\s€]/g, "")) ?? [];
  return whole ? `${BigInt(whole.replaceAll(GROUP, ""))}.${cents.padEnd(2, "0")}` : null;
}

export function writeEuros(amount) {
  return `${amount.replace(".", POINT).replace(/\B(?=(\d{3})+\D)/g, GROUP)} €`;
}
