// The network itself, on a canvas that follows plotly's axes. Plotly's own traces would need WebGL at this size, which
// remote desktops and virtual machines often lack.

const canvas = document.querySelector("canvas"), pen = canvas.getContext("2d");
const RAMPS = {
  node: ["#440154", "#3b528b", "#21918c", "#5ec962", "#f2d91e"],
  link: ["#f6c78f", "#ec8f4c", "#cf4f32", "#8f1d3b", "#2d0a24"],
  congestion: ["#1a8a48", "#8cc152", "#f0c929", "#e8562a", "#8e0a2b"],
};
const WORD_COLORS = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#bcbd22", "#17becf"];
const OTHER_WORDS = "#555", PLAIN = "#999", ALERT = "#e00000", N_SHADES = 64;
// In pixels: the least length of a link with an arrow; how near the pointer must be; the cells that hold one label.
const ARROW_ROOM = 44, REACH = 9, LABEL_CELL = 14;
// Outlines of radius 1, by plotly's names, which the legend uses.
const CIRCLE = "M1 0A1 1 0 1 1-1 0A1 1 0 1 1 1 0";
const SHAPES = {
  "square": { outline: "M-1-1H1V1H-1Z", solid: true },
  "triangle-down": { outline: "M-1.2-.8H1.2L0 1.3Z", solid: true },
  "diamond": { outline: "M0-1.2L1.2 0L0 1.2L-1.2 0Z", solid: true },
  "circle": { outline: CIRCLE, solid: true },
  "cross-thin": { outline: "M-1.3 0H1.3M0-1.3V1.3" },
  "x-thin": { outline: "M-1-1L1 1M-1 1L1-1", color: ALERT },
  "circle-open": { outline: CIRCLE, color: ALERT },
};
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

function shades(ramp) {
  const part = (color, k) => parseInt(color.substr(1 + 2 * k, 2), 16);
  return Array.from({ length: N_SHADES }, (_, shade) => {
    const place = (shade / (N_SHADES - 1)) * (ramp.length - 1), low = Math.min(Math.floor(place), ramp.length - 2);
    const mix = (k) => Math.round(part(ramp[low], k) * (low + 1 - place) + part(ramp[low + 1], k) * (place - low));
    return `rgb(${[0, 1, 2].map(mix)})`;
  });
}

// For words, the commonest get a colour each; `ranks` has each word's place in that order.
function setColor(layer, field) {
  layer.color = field;
  if (!field) return;
  if (!field.words) return (layer.palette = shades(RAMPS[field.name === "congestion" ? field.name : layer.noun]));
  const counts = field.words.map(() => 0);
  for (const code of field.codes) if (code >= 0) counts[code]++;
  layer.common = [...counts.keys()].filter((k) => counts[k]).sort((a, b) => counts[b] - counts[a]);
  layer.ranks = [];
  layer.common.forEach((word, rank) => (layer.ranks[word] = Math.min(rank, WORD_COLORS.length)));
  layer.palette = [...WORD_COLORS, OTHER_WORDS];
}

// Where a value lies in the range of its field, from 0 to 1.
function share(layer, field, k) {
  const value = valueOf(layer, field, k), [least, most] = field.limits;
  const size = layer === links && field.name === "flow" ? Math.abs(value) : value;
  const part = clamp((size - least) / (most - least || 1), 0, 1);
  return field.root ? Math.sqrt(part) : part;
}

// The position of an element's colour in the palette, or -1.
function shadeOf(layer, k) {
  const field = layer.color;
  if (!field) return -1;
  if (field.words) return layer.ranks[valueOf(layer, field, k)] ?? -1;
  const shade = Math.round(share(layer, field, k) * (N_SHADES - 1));
  return shade >= 0 ? shade : -1;
}

// Fill in `pixels`, and list as `visible` the elements that reach into the view.
function project(layer, view) {
  const { points, pixels, starts } = layer;
  layer.visible = [];
  for (let k = 0; k < layer.ids.length; k++) {
    let beyond = 15;
    for (let p = 2 * starts[k]; p < 2 * starts[k + 1]; p += 2) {
      const x = (pixels[p] = (points[p] - view.left) * view.scale);
      const y = (pixels[p + 1] = (view.top - points[p + 1]) * view.scale);
      beyond &= (x < -REACH) | ((x > view.width + REACH) << 1) | ((y < -REACH) << 2) | ((y > view.height + REACH) << 3);
    }
    if (!beyond) layer.visible.push(k);
  }
}

// The middle of an element in pixels, and the step along it there.
function middleOf({ pixels, starts }, k) {
  const a = 2 * ((starts[k] + starts[k + 1] - 1) >> 1), b = 2 * ((starts[k] + starts[k + 1]) >> 1);
  const from = a === b && a > 2 * starts[k] ? a - 2 : a;
  const [dx, dy] = [pixels[b] - pixels[from], pixels[b + 1] - pixels[from + 1]];
  return { x: pixels[b] - dx / 2, y: pixels[b + 1] - dy / 2, dx, dy };
}

function moveRight(k, distance) {
  const line = links.pixels.subarray(2 * links.starts[k], 2 * links.starts[k + 1]), old = line.slice();
  for (let p = 0; p < line.length; p += 2) {
    const a = Math.max(p - 2, 0), b = Math.min(p + 2, line.length - 2);
    const dx = old[b] - old[a], dy = old[b + 1] - old[a + 1], size = distance / (Math.hypot(dx, dy) || 1);
    line[p] -= dy * size;
    line[p + 1] += dx * size;
  }
}

function trace({ pixels, starts }, k) {
  pen.beginPath();
  pen.moveTo(pixels[2 * starts[k]], pixels[2 * starts[k] + 1]);
  for (let p = 2 * starts[k] + 2; p < 2 * starts[k + 1]; p += 2) pen.lineTo(pixels[p], pixels[p + 1]);
}

// Draw the visible elements colour by colour, so that the largest values lie on top.
function byShade(layer, draw) {
  const groups = Array.from({ length: N_SHADES + 1 }, () => []);
  for (const k of layer.visible) groups[shadeOf(layer, k) + 1].push(k);
  groups.forEach((group, place) => {
    if (group.length) pen.fillStyle = pen.strokeStyle = place ? layer.palette[place - 1] : PLAIN;
    for (const k of group) draw(k, place > 0);
  });
}

function paintLinks(size) {
  const flow = fieldOf(links, "flow"), field = data.roads ? flow : links.color;
  byShade(links, (k, colored) => {
    // A road is as wide as its flow; a pipe widens with a skewed quantity, whose large values are the news.
    const part = field?.root ? share(links, field, k) || 0 : 0.3;
    const width = data.roads ? 0.8 + 2 * size * part ** 2 : Math.max(size * (colored ? 0.3 + 0.7 * part : 0.25), 0.9);
    pen.lineWidth = width;
    if (data.roads) moveRight(k, width / 2 + 0.4);
    trace(links, k);
    pen.stroke();
    const sign = data.roads || !flow ? 0 : Math.sign(valueOf(links, flow, k)), { x, y, dx, dy } = middleOf(links, k);
    const length = Math.hypot(dx, dy);
    if (!sign || length < ARROW_ROOM) return;
    const [u, v] = [dx, dy].map((step) => (sign * step * (3.5 + width / 2)) / length);
    pen.beginPath();
    pen.moveTo(x + 3.5 * u, y + 3.5 * v);
    pen.lineTo(x + 1.5 * u - v, y + 1.5 * v + u);
    pen.lineTo(x + 1.5 * u + v, y + 1.5 * v - u);
    pen.fill();
  });
}

function paintNodes(size) {
  if (!nodes.color && size < 4) return;
  byShade(nodes, (k, colored) => {
    const x = nodes.pixels[2 * nodes.starts[k]], y = nodes.pixels[2 * nodes.starts[k] + 1];
    const radius = colored ? size : size / 2.5;
    if (radius < 2) return pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.fill();
  });
}

function paintSymbol({ layer, field, codes, shape }, size) {
  const marked = layer.visible.filter((k) => codes.includes(valueOf(layer, field, k)));
  const { outline, solid, color = "black" } = SHAPES[shape], path = new Path2D(outline);
  // Many of them would hide the map.
  const usual = clamp(30 / Math.sqrt(marked.length), 2, clamp(size + 2, 4, 9));
  const radius = shape === "circle-open" ? size * 1.4 + 1 : usual;
  Object.assign(pen, { fillStyle: "white", strokeStyle: color, lineWidth: Math.min(0.3, 1.4 / radius) });
  for (const k of marked) {
    const { x, y } = middleOf(layer, k);
    pen.save();
    pen.transform(radius, 0, 0, radius, x, y);
    if (solid) pen.fill(path);
    pen.stroke(path);
    pen.restore();
  }
}

// As many as fit without covering each other; those of links in italics.
function paintLabels(kind) {
  const taken = new Set();
  Object.assign(pen, { fillStyle: "black", strokeStyle: "white", lineWidth: 3 });
  for (const layer of data.layers) {
    const field = kind === "tag" ? fieldOf(layer, `${layer.noun}_tag`) : layer.color;
    pen.font = `${layer === links ? "italic" : ""} 12px sans-serif`;
    for (const k of kind === "id" || field ? layer.visible : []) {
      const text = kind === "id" ? layer.ids[k] : textOf(layer, field, k, 4), { x, y } = middleOf(layer, k);
      if (text === null) continue;
      const cell = Math.floor(x / LABEL_CELL) + 1e4 * Math.floor(y / LABEL_CELL), cells = [];
      for (let step = 0; step <= text.length / 2 + 1; step++) cells.push(cell + step, cell + step + 1e4);
      if (cells.some((other) => taken.has(other))) continue;
      for (const other of cells) taken.add(other);
      pen.strokeText(text, x + 8, y - 6);
      pen.fillText(text, x + 8, y - 6);
    }
  }
}

function paintChosen({ layer, k }) {
  if (layer.starts[k] === layer.starts[k + 1]) return;
  Object.assign(pen, { strokeStyle: "#00b7ff80", lineWidth: layer === nodes ? 26 : 14 });
  trace(layer, k);
  if (layer === nodes) pen.lineTo(middleOf(layer, k).x + 0.01, middleOf(layer, k).y);
  pen.stroke();
}

function paint(view, symbols, labels) {
  [canvas.width, canvas.height] = [view.width * devicePixelRatio, view.height * devicePixelRatio];
  canvas.style.cssText = `width: ${view.width}px; height: ${view.height}px`;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineCap = pen.lineJoin = "round";
  for (const layer of data.layers) project(layer, view);
  // Dots and lines grow with the room that each has.
  const room = (view.width * view.height) / (nodes.visible.length + links.visible.length + 1);
  const size = clamp(Math.sqrt(room) / 7, 1.3, 7);
  paintLinks(size);
  paintNodes(size);
  if (state.chosen) paintChosen(state.chosen);
  for (const symbol of symbols) paintSymbol(symbol, size);
  if (labels) paintLabels(labels);
}

function distance({ pixels, starts }, k, x, y) {
  let least = Infinity;
  for (let b = 2 * starts[k]; b < 2 * starts[k + 1]; b += 2) {
    const a = Math.max(b - 2, 2 * starts[k]), dx = pixels[b] - pixels[a], dy = pixels[b + 1] - pixels[a + 1];
    const along = clamp(((x - pixels[a]) * dx + (y - pixels[a + 1]) * dy) / (dx * dx + dy * dy || 1), 0, 1);
    least = Math.min(least, (pixels[a] + along * dx - x) ** 2 + (pixels[a + 1] + along * dy - y) ** 2);
  }
  return Math.sqrt(least);
}

// A node has a head start, since its links are always as near as it is.
function nearest(x, y) {
  let best = null, least = REACH;
  for (const layer of data.layers) {
    for (const k of layer.visible) {
      const away = distance(layer, k, x, y) - (layer === links ? 0 : nodes.color ? REACH / 2 : REACH / 5);
      if (away < least) [best, least] = [{ layer, k }, away];
    }
  }
  return best;
}
