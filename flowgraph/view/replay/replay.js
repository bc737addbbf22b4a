"use strict";
// Each queue is the list of all tokens that ever pass through it. A firing only moves heads and tails.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const brief = (text) => data.texts[text].split("\n")[0];
const heads = data.queues.map(() => 0);
const tails = [...data.held];
const still = matchMedia("(prefers-reduced-motion: reduce)").matches;
let position = 0, trail = [0], shapes = [], lines = [], chosen = null, timer = null;
let svg, badge, box, fullBox;

function make(tag, parent, attributes = {}, text = "") {
  const isSvg = tag === "svg" || parent instanceof SVGElement;
  const element = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  parent.append(element);
  return element;
}

function apply([, , consumed, produced], sign) {
  for (const [marks, moves] of [[heads, consumed], [tails, produced]])
    for (const [, links, tokens] of moves) for (const link of links) marks[link] += sign * tokens.length;
}

function seek(target) {
  target = Math.max(0, Math.min(data.firings.length, target));
  const isStep = target === position + 1;
  while (position < target) apply(data.firings[position++], 1);
  while (position > target) apply(data.firings[--position], -1);
  render(isStep && !still);
}

function queue(link, most) {
  const shown = data.queues[link].slice(heads[link], Math.min(tails[link], heads[link] + most));
  return [shown, tails[link] - heads[link]];
}

function render(animate) {
  const firing = data.firings[position - 1];
  byId("scrubber").value = position;
  byId("position").textContent = `${data.first + position} / ${data.first + data.firings.length}`;
  byId("firing").textContent = describe(firing) + (position === data.firings.length && data.end ? `\n${data.end}` : "");
  renderPicture(firing, animate);
  renderDetails();
  renderMatrix();
  renderOutputs();
}

function describe(firing) {
  if (!firing) return "Press Step, or the right arrow, to fire a node.";
  const side = (moves) =>
    moves.map(([port, , tokens]) => `${data.texts[port]}=${tokens.slice(0, 6).map(brief).join(", ")}`).join("  ") || "nothing";
  const [actor, name, consumed, produced] = firing;
  const ticks = data.times.length ? `  (time ${data.times[position - 1]})` : "";
  return `#${data.first + position - 1}  ${data.actors[actor][0]}  ${data.texts[name]}  takes ${side(consumed)}  gives ${side(produced)}${ticks}`;
}

function renderPicture(firing, animate) {
  const written = new Set(firing ? firing[3].flatMap(([, links]) => links) : []);
  badge.textContent = "";
  for (const { element, actors } of shapes) {
    const isLit = Boolean(firing) && actors.has(firing[0]);
    element.classList.toggle("lit", isLit);
    if (isLit) {
      const { x, y, width, height } = element.getBBox();
      badge.textContent = data.texts[firing[1]];
      badge.setAttribute("x", x + width / 2);
      badge.setAttribute("y", y + height + 13);
    }
  }
  for (const line of lines) {
    // Where several queues lie behind one line, it shows the fullest.
    const link = line.links.reduce((a, b) => (tails[b] - heads[b] > tails[a] - heads[a] ? b : a));
    const [shown, count] = data.links[link][1] === null ? queue(link, 3) : [[], 0];
    while (shown.length > 1 && shown.map(brief).join(", ").length > 14) shown.pop();
    const text = shown.map(brief).join(", ") + (count > shown.length ? ` … (${count})` : "");
    const isWritten = line.links.some((each) => written.has(each));
    line.element.classList.toggle("lit", isWritten);
    if (text !== line.label.textContent) {
      line.label.textContent = text;
      line.dots.forEach((dot, k) => dot.setAttribute("visibility", k < count ? "visible" : "hidden"));
    }
    if (animate && isWritten && count)
      line.dots[Math.min(count, 3) - 1].animate(line.journey, { duration: 260, easing: "ease-out" });
  }
}

function stateOf(actor) {
  for (let k = position - 1; k >= 0; k--) if (data.firings[k][0] === actor) return data.texts[data.firings[k][4]];
  return data.texts[data.actors[actor][1]];
}

function renderDetails() {
  let title = "Inspect", text = "Click a node or an edge, or reach it with Tab and press Enter.";
  if (chosen?.links) {
    title = data.links[chosen.links[0]][0];
    text = chosen.links.map((link) => {
      const [shown, count] = queue(link, 100);
      const rest = count > shown.length ? [`… ${count} in all`] : [];
      const body = [...shown.map((token) => data.texts[token]), ...rest].join("\n") || "empty";
      return chosen.links.length > 1 ? `${data.links[link][0]}:\n${body}` : body;
    }).join("\n");
  } else if (chosen) {
    title = chosen.name;
    text = chosen.actors.size === 1 ? `state: ${stateOf([...chosen.actors][0]) || "none"}` : `${chosen.actors.size} nodes`;
  }
  byId("chosen").textContent = title;
  byId("details").textContent = text;
}

// For each array and stage, the firings that touch its matrix.
const stages = new Map();
data.firings.forEach(([, , , , , entries], k) => {
  if (!entries) return;
  const key = `${entries[0]} ${entries[1]}`;
  if (!stages.has(key)) stages.set(key, []);
  stages.get(key).push(k);
});

function renderMatrix() {
  if (!stages.size) return;
  let latest = position - 1;
  while (latest >= 0 && !data.firings[latest][5]) latest--;
  const [array, stage] = data.firings[latest < 0 ? stages.values().next().value[0] : latest][5];
  const cells = [];
  for (const k of stages.get(`${array} ${stage}`))
    for (const [row, column, before, after] of data.firings[k][5][2]) {
      const cell = ((cells[row] ??= [])[column] ??= { text: before });
      if (k < position) Object.assign(cell, { text: after, isChanged: k === position - 1 });
    }
  const width = Math.max(0, ...Object.values(cells).map((row) => row.length));
  byId("array").hidden = false;
  byId("array-name").textContent = `${data.arrays[array]}, stage ${stage}`;
  byId("matrix").replaceChildren();
  for (const row of cells) {
    const line = make("tr", byId("matrix"));
    for (let column = 0; column < width; column++) {
      const text = row?.[column] ? brief(row[column].text) : "·";
      const classes = `${/^0(\+0j)?$/.test(text) ? "zero" : ""} ${row?.[column]?.isChanged ? "changed" : ""}`;
      make("td", line, { class: classes }, text);
    }
  }
}

const outputs = data.links.flatMap(([, name], link) => {
  if (name === null) return [];
  const text = make("p", byId("outputs"));
  const values = data.queues[link].map((token) => Number(brief(token).replace(/^\[+([^,]*?)\]+$/, "$1")));
  const isPlotted = values.length > 1 && values.every(Number.isFinite);
  const plot = isPlotted && make("svg", byId("outputs"), { viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": true });
  const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), values[0]));
  return [{ name, link, text, values, low, high, curve: plot && make("polyline", plot), count: -1 }];
});

function renderOutputs() {
  for (const output of outputs) {
    const count = tails[output.link];
    if (count === output.count) continue;
    output.count = count;
    const last = data.queues[output.link].slice(Math.max(0, count - 6), count).map(brief);
    output.text.textContent = `${output.name} (${count}): ${count > 6 ? "…, " : ""}${last.join(", ")}`;
    if (!output.curve) continue;
    const points = [], span = output.high - output.low || 1;
    for (let k = 0; k < count; k += Math.ceil(output.values.length / 500))
      points.push(`${k / (output.values.length - 1)},${0.95 - (0.9 * (output.values[k] - output.low)) / span}`);
    output.curve.setAttribute("points", points.join(" "));
  }
}

function onActivate(element, label, action) {
  for (const [name, value] of [["tabindex", 0], ["role", "button"], ["aria-label", label]]) element.setAttribute(name, value);
  make("title", element, {}, label);
  element.addEventListener("click", () => dragged || action());
  element.addEventListener("keydown", (event) => event.key === "Enter" && action());
}

function choose(part) {
  chosen = part;
  renderDetails();
}

function show(views) {
  trail = views;
  const view = data.views[trail.at(-1)];
  byId("trail").replaceChildren();
  trail.forEach((each, k) => {
    const button = make("button", byId("trail"), {}, data.views[each].name);
    button.disabled = k === trail.length - 1;
    button.addEventListener("click", () => show(trail.slice(0, k + 1)));
  });
  svg = new DOMParser().parseFromString(data.svgs[view.svg], "image/svg+xml").documentElement;
  byId("picture").replaceChildren(svg);
  svg.querySelectorAll("title").forEach((title) => title.remove());
  const layer = svg.querySelector("g.graph");
  shapes = view.shapes.map(([id, name, actors, opens]) => {
    const shape = { element: byId(`s${id}`), name, actors: new Set(actors) };
    onActivate(shape.element, name, () => (opens === null ? choose(shape) : show([...trail, opens])));
    return shape;
  });
  const linksOf = new Map();
  for (const [id, link] of view.lines) linksOf.set(id, [...(linksOf.get(id) ?? []), link]);
  lines = [...linksOf].map(([id, links]) => drawLine(byId(`l${id}`), links, layer, byId(`t${view.rooms[id]}`)));
  badge = make("text", layer, { id: "badge" });
  const [x, y, width, height] = svg.getAttribute("viewBox").split(" ").map(Number);
  const grow = Math.max(0, 420 - width) / 2 + 20; // a small graph is not blown up
  fullBox = [x - grow, y - 20, width + 2 * grow, height + 40];
  setBox(fullBox);
  render(false);
}

function drawLine(element, links, layer, room) {
  const path = element.querySelector("path"), length = path.getTotalLength();
  make("path", element, { d: path.getAttribute("d"), class: "grip" });
  const group = make("g", layer, { class: "tokens", "data-edge": data.links[links[0]][0] });
  const spot = length / 2, middle = path.getPointAtLength(spot);
  const dots = [0, 1, 2].map((k) => {
    const { x, y } = path.getPointAtLength(spot + 4 - 7 * k);
    return make("circle", group, { cx: x, cy: y, r: 3.2, visibility: "hidden" });
  });
  const journey = [0, 0.25, 0.5, 0.75, 1].map((part) => {
    const { x, y } = path.getPointAtLength(spot * part);
    return { transform: `translate(${x - middle.x}px, ${y - middle.y}px)` };
  });
  const { x, y, width, height } = (room ?? element).getBBox();
  const line = { element, links, dots, journey, label: make("text", group, { x: x + width / 2, y: y + height - 2 }) };
  onActivate(element, data.links[links[0]][0], () => choose(line));
  return line;
}

function setBox(next) {
  box = next;
  svg.setAttribute("viewBox", box.join(" "));
}

function zoom(factor, about = { x: box[0] + box[2] / 2, y: box[1] + box[3] / 2 }) {
  setBox([about.x - (about.x - box[0]) * factor, about.y - (about.y - box[1]) * factor, box[2] * factor, box[3] * factor]);
}

const pan = (dx, dy) => setBox([box[0] + dx, box[1] + dy, box[2], box[3]]);
let dragged = false;
byId("picture").addEventListener("pointerdown", () => (dragged = false));
byId("picture").addEventListener("pointermove", (event) => {
  if (event.buttons !== 1) return;
  dragged ||= Math.abs(event.movementX) + Math.abs(event.movementY) > 1;
  const scale = svg.getScreenCTM().a;
  pan(-event.movementX / scale, -event.movementY / scale);
});
byId("picture").addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(Math.exp(event.deltaY / 500), new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse()));
}, { passive: false });

function setPlaying(isPlaying) {
  clearInterval(timer);
  timer = null;
  byId("play").textContent = isPlaying ? "Pause" : "Play";
  byId("firing").setAttribute("aria-live", isPlaying ? "off" : "polite");
  if (!isPlaying) return;
  if (position === data.firings.length) seek(0);
  const speed = Number(byId("speed").value), stride = Math.ceil(speed / 50);
  timer = setInterval(() => {
    seek(position + stride);
    if (position === data.firings.length) setPlaying(false);
  }, (1000 * stride) / speed);
}

function jump(target) {
  setPlaying(false);
  seek(target);
}

const actions = {
  back: () => jump(position - 1),
  step: () => jump(position + 1),
  play: () => setPlaying(timer === null),
  fit: () => setBox(fullBox),
  theme: () => document.documentElement.classList.toggle("dark"),
};
for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
byId("scrubber").max = data.firings.length;
byId("scrubber").addEventListener("input", (event) => jump(Number(event.target.value)));
byId("speed").addEventListener("change", () => setPlaying(timer !== null));

const keys = {
  ArrowLeft: actions.back, ArrowRight: actions.step, " ": actions.play, 0: actions.fit, t: actions.theme,
  Home: () => jump(0), End: () => jump(Infinity), PageUp: () => jump(position - 100), PageDown: () => jump(position + 100),
  "+": () => zoom(0.8), "=": () => zoom(0.8), "-": () => zoom(1.25),
  Escape: () => trail.length > 1 && show(trail.slice(0, -1)),
};
const pans = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
document.addEventListener("keydown", (event) => {
  const isTheirs = event.target.tagName === "SELECT" || (event.key === " " && event.target.tagName === "BUTTON");
  if (isTheirs || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.shiftKey && pans[event.key]) pan(...pans[event.key].map((sign) => (sign * box[2]) / 10));
  else if (Object.hasOwn(keys, event.key)) keys[event.key]();
  else return;
  event.preventDefault();
});

document.documentElement.classList.toggle("dark", matchMedia("(prefers-color-scheme: dark)").matches);
show([0]);
seek(data.opening);
