// The data of the page, as `_html.py` packs them.

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const [nodes, links] = data.layers;
// The position among the times, and the element that was clicked or found.
const state = { row: data.start, chosen: null };

async function inflated(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
}

async function unpacked(text, width) {
  const bytes = new Uint8Array(await inflated(text)), n = bytes.length / 4, codes = new Int32Array(n);
  for (let k = 0; k < n; k++) {
    const change = bytes[k] | (bytes[n + k] << 8) | (bytes[2 * n + k] << 16) | (bytes[3 * n + k] << 24);
    codes[k] = k < width ? change : codes[k - width] + change;
  }
  return codes;
}

// The points of element k are those from starts[k] up to starts[k + 1]. One without coordinates has none.
async function load(layer) {
  const n = layer.ids.length, counts = await unpacked(layer.counts, n);
  layer.starts = new Int32Array(n + 1);
  for (let k = 0; k < n; k++) layer.starts[k + 1] = layer.starts[k] + counts[k];
  layer.points = new Float64Array(await inflated(layer.points));
  layer.pixels = new Float64Array(layer.points.length);
  await Promise.all(layer.fields.map(async (field) => (field.codes = await unpacked(field.codes, n))));
}

const fieldOf = (layer, name) => layer.fields.find((field) => field.name === name);
const POWERS = Array.from({ length: 2 * data.code.bias + 20 }, (_, k) => Number(`1e${k - data.code.bias}`));

// A number, or the position of a word. NaN if there is none.
function valueOf(layer, field, k, row = state.row) {
  const code = field.codes[field.changes ? row * layer.ids.length + k : k], { step, none } = data.code;
  if (field.words) return code < 0 ? NaN : code;
  if (code === none) return NaN;
  return (code % step) * POWERS[Math.floor(Math.abs(code) / step)];
}

function numberText(value, digits = 5) {
  const rounded = Number(value.toPrecision(digits));
  return rounded && Math.abs(rounded) < 1e-4 ? rounded.toExponential() : String(rounded);
}

function textOf(layer, field, k, digits) {
  const value = valueOf(layer, field, k);
  return Number.isNaN(value) ? null : field.words ? field.words[value] : numberText(value, digits);
}

function clock(seconds) {
  const two = (count) => String(Math.floor(count) % 60).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${two(seconds / 60)}:${two(seconds)}`;
}
