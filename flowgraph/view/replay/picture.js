// The diagram of the open graph, with its tokens, and zooming and panning it.
const LETTERS = 11; // that fit beside a wire, if they are set close
const LARGEST_SCALE = 2.2, PHONE_SCALE = 0.9; // in pixels a point
const phone = matchMedia("(max-width: 640px)");
const picture = byId("picture");
let trail = [0], shapes = [], wires = [], nodeStops = [];
let svg, box, fullBox, dragged = false;

function onActivate(element, label, action) {
  for (const [name, value] of [["tabindex", 0], ["role", "button"], ["aria-label", label]]) element.setAttribute(name, value);
  make("title", element, {}, label);
  element.addEventListener("click", () => dragged || action());
  element.addEventListener("keydown", (event) => event.key === "Enter" && action());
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
  picture.replaceChildren(svg);
  svg.querySelectorAll("title").forEach((title) => title.remove());
  shapes = view.shapes.map(({ id, name, actors, opens, isHalf }) => {
    const shape = { element: byId(`s${id}`), name, actors: new Set(actors), isHalf };
    if (!isHalf) onActivate(shape.element, name, () => (opens === null ? choose(shape) : show([...trail, opens])));
    return shape;
  });
  wires = view.wires.map(addWire);
  nodeStops = nodeEnds(view);
  fullBox = svg.getAttribute("viewBox").split(" ").map(Number);
  frame();
  render(false);
}

function addWire({ lines, links, shown, room }) {
  const wire = { elements: lines.map((id) => byId(`l${id}`)), links, shown };
  for (const element of wire.elements) {
    const grip = make("path", element, { d: element.querySelector("path").getAttribute("d"), class: "grip" });
    grip.addEventListener("click", () => dragged || choose(wire));
  }
  if (!shown.length) return wire;
  const last = wire.elements.at(-1), layer = svg.querySelector("g.graph");
  onActivate(last, data.links[shown[0]].name, () => choose(wire));
  const path = last.querySelector("path"), length = path.getTotalLength();
  const group = make("g", layer, { class: "tokens", "data-edge": data.links[shown[0]].name });
  wire.tip = make("title", group);
  wire.dots = [0, 1, 2].map((k) => {
    const { x, y } = path.getPointAtLength(length - 6 - 8 * k);
    return make("circle", group, { cx: x, cy: y, r: 3.2, visibility: "hidden" });
  });
  const end = path.getPointAtLength(length);
  wire.journey = Array.from({ length: 13 }, (_, k) => {
    const { x, y } = path.getPointAtLength((length * k) / 12);
    return { transform: `translate(${x - end.x}px, ${y - end.y}px)` };
  });
  if (room !== null) {
    const { x, y, width, height } = byId(`t${room}`).getBBox();
    wire.label = make("text", layer, { class: "value", x: x + width / 2, y: y + height - 2.5 });
    wire.width = width;
  }
  return wire;
}

// A queue in a few letters: as many tokens as fit, else one with fewer digits, else its size.
function abridged(texts, count) {
  const coarse = texts[0]?.replace(/\d+\.\d+/g, (number) => Number(Number(number).toPrecision(2)));
  const options = [3, 2, 1].map((n) => texts.slice(0, n).join(", ") + (count > n ? " …" : ""));
  options.push(coarse + (count > 1 ? " …" : ""), /^[[<]/.test(coarse) ? "[…]" : "…");
  return options.find((text) => text.length <= LETTERS);
}

function renderPicture(firing, animate) {
  const written = new Set(firing ? linksWritten(firing) : []);
  for (const { element, actors, isHalf } of shapes)
    element.classList.toggle(isHalf ? "half-lit" : "lit", Boolean(firing) && actors.has(firing.actor));
  const lit = svg.querySelector(".node.lit");
  if (lit) bringIntoView(lit);
  for (const wire of wires) {
    const isWritten = wire.links.some((link) => written.has(link));
    for (const element of wire.elements) {
      if (isWritten && !element.classList.contains("lit")) raise(element);
      element.classList.toggle("lit", isWritten);
    }
    if (wire.shown.length) renderTokens(wire, animate && isWritten);
  }
}

// Lines of one signal lie on each other, so the one that is lit has to be on top.
function raise(element) {
  if (element !== document.activeElement) svg.querySelector(".tokens")?.before(element);
}

function renderTokens(wire, hasArrived) {
  // Where several queues lie behind one wire, it shows the fullest.
  const link = wire.shown.reduce((a, b) => (tails[b] - heads[b] > tails[a] - heads[a] ? b : a));
  const [tokens, count] = data.links[link].output === null ? queue(link, 3) : [[], 0];
  const texts = tokens.map(brief), full = texts.join(", ") + (count > texts.length ? ` … (${count})` : "");
  if (full !== wire.tip.textContent) {
    wire.tip.textContent = full;
    wire.dots.forEach((dot, k) => dot.setAttribute("visibility", k < count ? "visible" : "hidden"));
    if (wire.label) {
      wire.label.textContent = abridged(texts, count);
      wire.label.removeAttribute("textLength");
      if (wire.label.getComputedTextLength() > wire.width) {
        wire.label.setAttribute("textLength", wire.width);
        wire.label.setAttribute("lengthAdjust", "spacingAndGlyphs");
      }
    }
  }
  if (hasArrived && count) wire.dots[Math.min(count, 3) - 1].animate(wire.journey, { duration: 300, easing: "ease-out" });
}

function setBox(next) {
  box = next;
  svg.setAttribute("viewBox", box.join(" "));
}

// Fill the window, with the panels beside the picture or below it, whichever leaves it larger.
function fit() {
  const [x, y, width, height] = fullBox, main = document.querySelector("main");
  const scaleWith = (isBelow) => {
    main.classList.toggle("below", isBelow);
    return Math.min(LARGEST_SCALE, picture.clientWidth / width, picture.clientHeight / height);
  };
  const scale = scaleWith(scaleWith(true) > 1.15 * scaleWith(false));
  const spare = scale < LARGEST_SCALE ? 0 : (picture.clientWidth / scale - width) / 2;
  setBox([x - spare, y, width + 2 * spare, height]);
  return scale;
}

// On a phone a whole diagram may be too small to read, so it opens on a part, which follows the firing.
function frame() {
  if (fit() >= PHONE_SCALE || !phone.matches) return;
  const [width, height] = [picture.clientWidth / PHONE_SCALE, picture.clientHeight / PHONE_SCALE];
  setBox([fullBox[0], fullBox[1] + (fullBox[3] - height) / 2, width, height]);
}

function bringIntoView(element) {
  const [inner, outer] = [element, picture].map((each) => each.getBoundingClientRect());
  const scale = svg.getScreenCTM().a;
  const shift = (low, high) =>
    inner[low] < outer[low] || inner[high] > outer[high] ? (inner[low] + inner[high] - outer[low] - outer[high]) / 2 / scale : 0;
  pan(shift("left", "right"), shift("top", "bottom"));
}

function zoom(factor, about = { x: box[0] + box[2] / 2, y: box[1] + box[3] / 2 }) {
  setBox([about.x - (about.x - box[0]) * factor, about.y - (about.y - box[1]) * factor, box[2] * factor, box[3] * factor]);
}

const pan = (dx, dy) => setBox([box[0] + dx, box[1] + dy, box[2], box[3]]);
const inPicture = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);

// One pointer drags the picture, and two pinch it.
const pointers = new Map();
picture.addEventListener("pointerdown", (event) => {
  dragged = false;
  pointers.set(event.pointerId, event);
});
for (const name of ["pointerup", "pointercancel", "pointerleave"])
  picture.addEventListener(name, (event) => pointers.delete(event.pointerId));
picture.addEventListener("pointermove", (event) => {
  const before = pointers.get(event.pointerId);
  if (!before || (!dragged && apart(before, event) < 4)) return;
  dragged = true;
  pointers.set(event.pointerId, event);
  const other = [...pointers.values()].find((each) => each !== event);
  const [from, to] = [before, event].map(inPicture);
  if (other) zoom(apart(before, other) / (apart(event, other) || 1), inPicture(other));
  else pan(from.x - to.x, from.y - to.y);
});
picture.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(Math.exp(event.deltaY / 500), inPicture(event));
}, { passive: false });
addEventListener("resize", frame);
