// Numbers as text, and elements. Whatever users have named goes in as text, never as markup.

const GROUPED = new Intl.NumberFormat("en", { maximumFractionDigits: 8 });

const byId = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function figure(value, digits = 3) {
  if (Number.isNaN(value)) return "–";
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "−∞";
  const size = Math.abs(value);
  if (size && (size >= 1e6 || size < 1e-3)) return value.toExponential(digits - 1).replace("+", "");
  return GROUPED.format(Number(value.toPrecision(digits)));
}

const fixed = (value, decimals) => (Number.isFinite(value) ? value.toFixed(decimals) : "–");
const percent = (share) => (Number.isNaN(share) ? "–" : `${figure(100 * share, share < 0.1 ? 2 : 3)}%`);
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const scale = (value, [low, high], [from, to]) => from + ((value - low) / (high - low)) * (to - from);

/** A label beside the pointer; none without text. */
function point(event, text) {
  const label = byId("pointer");
  label.hidden = !text;
  if (!text) return;
  label.textContent = text;
  const room = document.documentElement.clientWidth - label.offsetWidth - 4;
  label.style.left = `${clamp(event.clientX + 14, 0, room)}px`;
  label.style.top = `${Math.min(event.clientY + 16, innerHeight - label.offsetHeight)}px`;
}
