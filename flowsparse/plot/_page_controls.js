// Plotly's axes, colour bars, legend and chart, and the controls around them. Text from the network reaches the page
// only through `textContent`, the canvas or `literal`.

const map = element("map"), card = element("card"), slider = element("slider");
// In pixels: the strip for the colour bars and the legend. In ms: a frame of Play, and the longest paint in a drag.
const KEY_WIDTH = 230, FRAME_TIME = 250, QUICK = 25;
const TICKS = { exponentformat: "e", minexponent: 6 };
let symbols = [], painted = null, paintTime = 0, waiting = false, pointer = null, player = null;

// Plotly reads tags and entities in its text.
const literal = (text) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const heading = () =>
  [data.title, ...data.times.slice(state.row, state.row + 1).map(clock)].filter(Boolean).join(" at ");

function currentView() {
  const { xaxis, yaxis, width, height } = map._fullLayout, [left, right] = xaxis.range;
  return { left, top: yaxis.range[1], scale: (width - KEY_WIDTH) / (right - left), width: width - KEY_WIDTH, height };
}

function repaint() {
  if (waiting) return;
  waiting = true;
  requestAnimationFrame(() => {
    const start = performance.now();
    waiting = false;
    painted = currentView();
    paint(painted, symbols.filter((symbol, k) => map.data[k].visible !== "legendonly"), element("labels").value);
    paintTime = performance.now() - start;
    showCard();
  });
}

// During a drag, a large network is moved as a picture, and painted when the drag ends.
function follow() {
  card.hidden = true;
  pointer = null;
  if (paintTime < QUICK) return repaint();
  const view = currentView(), x = (painted.left - view.left) * view.scale, y = (view.top - painted.top) * view.scale;
  canvas.style.transform = `translate(${x}px, ${y}px) scale(${view.scale / painted.scale})`;
}

// The ranges of the axes that show these points, and at least `least` across.
function around(lists, least = 0) {
  const low = [Infinity, Infinity], high = [-Infinity, -Infinity];
  for (const points of lists) {
    points.forEach((value, p) => {
      low[p % 2] = Math.min(low[p % 2], value);
      high[p % 2] = Math.max(high[p % 2], value);
    });
  }
  const sizes = [map.clientWidth - KEY_WIDTH, map.clientHeight];
  const unit = 0.55 * Math.max(...sizes.map((size, k) => Math.max(high[k] - low[k], least) / size)) || 1;
  return sizes.map((size, k) => [-1, 1].map((side) => (low[k] + high[k]) / 2 + side * unit * size));
}

const wholeNetwork = () => around(data.layers.map((layer) => layer.points));
const lookAt = ([x, y]) => Plotly.relayout(map, { "xaxis.range": x, "yaxis.range": y });

function keyEntry(name, marker, more = {}) {
  return { type: "scatter", mode: "markers", x: [null], y: [null], name: literal(name), marker, ...more };
}

function colorKey(layer, place) {
  const field = layer.color;
  if (!field) return [];
  if (field.words) {
    const names = layer.common.slice(0, WORD_COLORS.length + 1).map((word) => field.words[word]);
    if (layer.common.length > names.length) names[WORD_COLORS.length] = "others";
    const group = { legendgroup: layer.noun, legendgrouptitle: { text: literal(`${layer.noun}s: ${field.label}`) } };
    return names.map((name, k) => keyEntry(name, { color: layer.palette[k], size: 10 }, group));
  }
  const [cmin, cmax] = field.limits, title = { text: literal(`${layer.noun}s: ${field.label}`), side: "right" };
  const colorscale = layer.palette.map((color, k) => [(k / (N_SHADES - 1)) ** (field.root ? 2 : 1), color]);
  const x = 1 + (10 + (place * (KEY_WIDTH - 20)) / 2) / (map.clientWidth - KEY_WIDTH);
  const colorbar = { title, x, y: 0.94, yanchor: "top", len: 0.5, thickness: 14, outlinewidth: 0, ...TICKS };
  const marker = { color: [cmin], cmin, cmax: cmax > cmin ? cmax : cmin + 1, colorscale, colorbar, showscale: true };
  return [keyEntry("", marker, { showlegend: false })];
}

// The traces are empty, and only make the key. Those of the symbols come first, and a click on one hides it.
function keyTraces() {
  const entries = symbols.map(({ label, shape }, k) => {
    const { solid, color = "black" } = SHAPES[shape];
    const marker = { symbol: shape, size: 10, color: solid ? "white" : color, line: { color, width: 1.4 } };
    return keyEntry(label, marker, { visible: map.data?.[k].visible ?? true });
  });
  return [...entries, ...colorKey(nodes, 0), ...colorKey(links, nodes.color && !nodes.color.words ? 1 : 0)];
}

function savePicture() {
  const place = { xref: "paper", yref: "paper", x: 0, y: 1 };
  const images = [{ ...place, source: canvas.toDataURL(), sizex: 1, sizey: 1 }];
  const text = [heading(), ...data.notes].map(literal).join("<br>");
  const annotations = [{ ...place, text, showarrow: false, align: "left", bgcolor: "white" }];
  const layout = { ...map.layout, images, annotations, paper_bgcolor: "white" };
  const size = { width: map.clientWidth, height: map.clientHeight, scale: devicePixelRatio };
  return Plotly.downloadImage({ data: map.data, layout }, { format: "png", filename: "map", ...size });
}

function drawMap() {
  const [x, y] = wholeNetwork(), clear = "rgba(0,0,0,0)";
  const layout = {
    xaxis: { visible: false, range: x },
    yaxis: { visible: false, range: y, scaleanchor: "x" },
    margin: { l: 0, t: 0, b: 0, r: KEY_WIDTH, autoexpand: false },
    legend: { x: 1.01, y: 0.42, yanchor: "top", itemdoubleclick: false, maxheight: 0.42 },
    modebar: { bgcolor: "white", color: "#666", activecolor: "#0a66c2" },
    showlegend: true, dragmode: "pan", hovermode: false, paper_bgcolor: clear, plot_bgcolor: clear,
  };
  const home = { name: "Show all", icon: Plotly.Icons.home, click: () => lookAt(wholeNetwork()) };
  const save = { name: "Save as PNG", icon: Plotly.Icons.camera, click: savePicture };
  const modeBarButtons = [["pan2d", "zoom2d", "zoomIn2d", "zoomOut2d", home, save]];
  const config = { modeBarButtons, displayModeBar: true, displaylogo: false, scrollZoom: true, doubleClick: false };
  element("window").style.right = `${KEY_WIDTH}px`;
  return Plotly.newPlot(map, keyTraces(), layout, { ...config, showTips: false });
}

// Of the element under the pointer, or else of the one that was found.
function showCard() {
  const found = pointer ? nearest(pointer.x, pointer.y) : state.chosen?.pinned && state.chosen;
  card.hidden = !found;
  if (!found) return;
  const { layer, k } = found, placed = layer.starts[k] < layer.starts[k + 1];
  const [name, table] = card.children;
  table.replaceChildren();
  name.textContent = `${layer.noun} ${layer.ids[k]}${placed ? "" : " (no coordinates)"}`;
  for (const field of layer.fields) {
    const text = textOf(layer, field, k);
    if (text === null || (field.name === "cut_off" && text === "no")) continue;
    const row = table.insertRow();
    row.insertCell().textContent = field.label;
    row.insertCell().textContent = text;
  }
  const { x, y } = pointer ?? (placed ? middleOf(layer, k) : { x: 0, y: 0 });
  card.style.left = `${x + 16 + card.offsetWidth < map.clientWidth ? x + 16 : x - 16 - card.offsetWidth}px`;
  card.style.top = `${clamp(y + 16, 0, map.clientHeight - card.offsetHeight)}px`;
}

// The chosen element over the period, in the quantity of its colour if that changes.
function showHistory() {
  const { layer, k } = state.chosen ?? {}, changing = (field) => field?.changes && !field.words;
  const field = layer && data.times.length > 1 && [layer.color, ...layer.fields].find(changing);
  element("history").hidden = !field;
  if (!field) return;
  const x = data.times.map((time) => time / 3600), y = x.map((_, row) => valueOf(layer, field, k, row));
  const now = { type: "line", x0: x[state.row], x1: x[state.row], yref: "paper", y0: 0, y1: 1, line: { color: PLAIN } };
  const layout = {
    title: { text: literal(`${layer.noun} ${layer.ids[k]}`), font: { size: 14 } },
    xaxis: { title: { text: "time (h)" } },
    yaxis: { title: { text: literal(field.label) }, automargin: true, ...TICKS },
    width: 420, height: 230, margin: { l: 60, r: 15, t: 35, b: 45 }, shapes: [now],
  };
  Plotly.react("chart", [{ type: "scatter", x, y }], layout, { displayModeBar: false });
}

function choose(found) {
  state.chosen = found;
  showHistory();
  repaint();
}

// Nodes and links may share an id, as may two directions of a road, so Enter goes from one to the next.
function find(text) {
  const all = data.layers.flatMap((layer) => layer.ids.flatMap((id, k) => (id === text ? [{ layer, k }] : [])));
  const last = all.findIndex(({ layer, k }) => layer === state.chosen?.layer && k === state.chosen.k);
  const found = all[(last + 1) % all.length];
  element("find").classList.toggle("unknown", !found);
  pointer = null;
  choose(found && { ...found, pinned: true });
  const points = found?.layer.points.subarray(2 * found.layer.starts[found.k], 2 * found.layer.starts[found.k + 1]);
  // About a hundred nodes stay in view.
  const [bottom, top] = wholeNetwork()[1], span = (top - bottom) * Math.min(Math.sqrt(100 / nodes.ids.length), 1);
  if (points?.length) lookAt(around([points], span));
}

function setTime(row) {
  slider.value = state.row = row;
  element("title").textContent = heading();
  element("clock").textContent = data.times.length ? clock(data.times[row]) : "";
  choose(state.chosen);
}

function togglePlay() {
  const step = () => waiting || setTime((state.row + 1) % data.times.length);
  player = player ? clearInterval(player) : setInterval(step, FRAME_TIME);
  element("play").textContent = player ? "Pause" : "Play";
}

function redrawKey() {
  Plotly.react(map, keyTraces(), map.layout);
  choose(state.chosen);
}

function connectColors(layer) {
  const select = element(`${layer.noun}-color`), range = element(`${layer.noun}-range`), ends = [...range.children];
  const fields = layer.fields.filter((field) => field.color);
  select.append(new Option("none", ""), ...fields.map((field) => new Option(field.label, field.name)));
  select.value = fieldOf(layer, layer.first)?.name ?? "";
  const take = () => {
    setColor(layer, fieldOf(layer, select.value));
    range.hidden = !layer.color?.limits;
    if (!range.hidden) ends.forEach((input, k) => (input.value = numberText(layer.color.limits[k], 4)));
  };
  take();
  select.onchange = () => (take(), redrawKey());
  range.onchange = () => {
    const limits = ends.map((input) => input.valueAsNumber);
    if (limits[0] < limits[1]) (layer.color.limits = limits), redrawKey();
  };
}

function connectPointer() {
  const placeOf = (event) => {
    const box = map.getBoundingClientRect(), x = event.clientX - box.left, y = event.clientY - box.top;
    return x < box.width - KEY_WIDTH ? { x, y } : null;
  };
  let pressed = null;
  map.addEventListener("pointermove", (event) => event.buttons || ((pointer = placeOf(event)), showCard()));
  map.addEventListener("pointerleave", () => ((pointer = null), showCard()));
  map.addEventListener("pointerdown", (event) => (pressed = placeOf(event)), true);
  window.addEventListener("pointerup", (event) => {
    const here = placeOf(event);
    const still = pressed && here && Math.hypot(here.x - pressed.x, here.y - pressed.y) < REACH / 2;
    const found = still && nearest(here.x, here.y);
    // A finger cannot hover, so its tap shows the card.
    if (still) choose(found && { ...found, pinned: event.pointerType === "touch" });
    pressed = null;
  }, true);
}

async function start() {
  await Promise.all(data.layers.map(load));
  symbols = data.symbols.flatMap((symbol) => data.layers.flatMap((layer) => {
    const field = fieldOf(layer, symbol.field), codes = symbol.words.map((word) => field?.words.indexOf(word));
    const used = codes.filter((code) => code >= 0 && field.codes.includes(code));
    return used.length ? [{ ...symbol, layer, field, codes: used }] : [];
  }));
  data.layers.forEach(connectColors);
  Object.assign(element("notes"), { textContent: data.notes.join("\n"), hidden: !data.notes.length });
  Object.assign(element("labels"), { value: data.labels, onchange: repaint });
  Object.assign(slider, { max: data.times.length - 1, oninput: () => setTime(slider.valueAsNumber) });
  document.querySelector("footer").hidden = data.times.length < 2;
  element("play").onclick = togglePlay;
  element("close").onclick = () => choose(null);
  element("find").onkeydown = (event) => event.key === "Enter" && find(event.target.value);
  element("title").textContent = heading();
  await drawMap();
  setTime(state.row);
  map.on("plotly_relayouting", follow);
  for (const name of ["plotly_relayout", "plotly_restyle"]) map.on(name, repaint);
  map.on("plotly_legendclick", ({ curveNumber }) => curveNumber < symbols.length);
  // An observer also reports at once, when a redraw would break off the first drag.
  const resized = () => map.clientWidth !== map._fullLayout.width || map.clientHeight !== map._fullLayout.height;
  new ResizeObserver(() => resized() && Plotly.Plots.resize(map).then(redrawKey)).observe(map);
  connectPointer();
}

const started = start().catch((error) => {
  Object.assign(element("notes"), { textContent: `The map cannot be shown: ${error}`, hidden: false });
  throw error;
});
